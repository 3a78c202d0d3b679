"""Reading and writing whole record batches on aiokafka, with no object for each record."""

from halfcent.wire import connection

connection.install()
