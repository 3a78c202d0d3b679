from halfcent.reports.history import csv_text
from halfcent.reports.journal import journal_rows, postings


def journal_csv(totals, period, accounts):
    header, *rows = journal_rows(postings(totals, period, accounts))
    return csv_text(header, rows)
