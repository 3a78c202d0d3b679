"""Transactions from files, as spreadsheets, banks and programs save them."""
