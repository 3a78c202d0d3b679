"""`halfcent run`, with a file `alive-PID-N-ID` for as long as a partition N is in memory."""

import os
import weakref
from pathlib import Path

from halfcent.cli.main import main
from halfcent.settlement.partition import Partition

real_init = Partition.__init__


def init(partition, *arguments):
    real_init(partition, *arguments)
    mark = Path(f"alive-{os.getpid()}-{partition.number}-{id(partition)}")
    mark.touch()
    weakref.finalize(partition, mark.unlink)


Partition.__init__ = init
main()
