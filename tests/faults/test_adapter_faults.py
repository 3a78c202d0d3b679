"""Lists from an adapter, while their worker is killed around its commits."""

import signal
import sys
from collections import Counter

KILLS = ["kill_while_sending", "kill_before_commit", "kill_after_commit"]

ADAPTER = """
def adapt(order, headers):
    return [
        {"id": f"{order['n']}-{at}", "amount": amount, "currency": "USD"}
        for at, amount in enumerate(order["amounts"])
    ]
"""
ORDERS = 200


def test_no_item_of_a_list_is_lost_or_doubled_by_kills(app):
    (app.directory / "orders.py").write_text(ADAPTER)
    app.configure('adapter = "orders:adapt"')
    app.create_topic(partitions=2)
    for lap, step in enumerate(KILLS):
        worker = app.start([sys.executable, "-m", "tests.faults.trapped_worker", "run"])
        (app.directory / f"trap-{worker.process.pid}").write_text(step)
        numbers = range(lap * ORDERS, (lap + 1) * ORDERS)
        app.produce([{"n": n, "amounts": ["1.005", "no", "2"]} for n in numbers])
        assert worker.process.wait(90) == -signal.SIGKILL, worker.log
    orders = ORDERS * len(KILLS)
    app.start().ready().accounted_for(3 * orders)
    assert Counter((event["id"], event["settled_amount"]) for event in app.settled()) == {
        (f"{n}-{at}", amount): 1 for n in range(orders) for at, amount in ((0, "1.01"), (2, "2.00"))
    }
    assert len(app.rejected()) == orders
    assert app.json("audit")["differences"] == []
