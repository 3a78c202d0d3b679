import logging
from argparse import Namespace
from collections import Counter

from halfcent.cli.context import settings_from
from halfcent.cli.output import print_json, printable
from halfcent.doctor.check import ERROR, WARNING
from halfcent.doctor.run import examine


def run(arguments: Namespace) -> int:
    logging.getLogger("halfcent").setLevel(logging.CRITICAL)  # the findings say it
    findings = []
    for check, finding in examine(settings_from(arguments)):
        findings.append({"check": check, **finding._asdict()})
        if not arguments.json:
            print(f"{finding.status:<8}{check:<13}{printable(finding.message)}", flush=True)
            if finding.remedy:
                print(f"{'':<21}{printable(finding.remedy)}")
    counts = Counter(finding["status"] for finding in findings)
    if arguments.json:
        print_json({"ok": not counts[ERROR], "findings": findings})
    else:
        verdict = "could not run safely" if counts[ERROR] else "can run"
        print(f"\nA worker {verdict}. Errors: {counts[ERROR]}. Warnings: {counts[WARNING]}.")
    return int(counts[ERROR] > 0)
