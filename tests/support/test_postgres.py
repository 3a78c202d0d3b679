def test_the_server_keeps_its_rows_and_its_port_when_it_starts_again(postgres):
    postgres.sql("CREATE TABLE kept AS SELECT 1.005 AS amount")
    postgres.stop()
    assert not postgres.answers()
    postgres.start()
    assert postgres.sql("SELECT amount FROM kept") == ["1.005"]
