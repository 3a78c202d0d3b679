"""Reading and writing whole record batches on aiokafka, with no object for each record."""
