"""The manifests, held to Kubernetes' schemas and run as processes. No cluster is involved."""

import os
import subprocess
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

import halfcent
from halfcent.local.broker import free_port
from tests.support.app import HALFCENT, ROOT, http
from tests.support.samples import transaction
from tests.support.waiting import wait_until

BASE = ROOT / "deploy" / "kubernetes"
KUSTOMIZATION = yaml.safe_load((BASE / "kustomization.yaml").read_text())
MANIFESTS = {
    manifest["kind"]: manifest
    for name in KUSTOMIZATION["resources"]
    for manifest in yaml.safe_load_all((BASE / name).read_text())
}
PODS = {
    "worker": MANIFESTS["StatefulSet"]["spec"]["template"],
    "archiver": MANIFESTS["Deployment"]["spec"]["template"],
    "audit": MANIFESTS["CronJob"]["spec"]["jobTemplate"]["spec"]["template"],
}


@pytest.mark.parametrize("kind", MANIFESTS)
def test_a_manifest_fits_its_schema_and_a_misspelt_one_does_not(kind):
    kubernetes_validate.validate(MANIFESTS[kind], "1.33", strict=True)
    misspelt = MANIFESTS[kind] | {"spec": MANIFESTS[kind]["spec"] | {"replica": 1}}
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(misspelt, "1.33", strict=True)


def test_the_base_names_this_version_and_selects_its_own_pods():
    assert KUSTOMIZATION["images"][0]["newTag"] == halfcent.__version__
    labels = PODS["worker"]["metadata"]["labels"]
    assert MANIFESTS["Service"]["spec"]["selector"] == labels
    for kind in ("StatefulSet", "PodDisruptionBudget"):
        assert MANIFESTS[kind]["spec"]["selector"]["matchLabels"] == labels


def start(name, root, **overrides):
    """Each mount is a folder below `root`. A path that is on no mount is read-only, so refused."""
    (container,) = PODS[name]["spec"]["containers"]
    assert container["command"] == ["halfcent"]
    mounts = [mount["mountPath"] for mount in container["volumeMounts"]]
    env = {variable["name"]: variable["value"] for variable in container["env"]}
    env["TMPDIR"] = "/tmp"
    for variable, value in env.items():
        if value.startswith("/"):
            assert any(map(Path(value).is_relative_to, mounts))
            env[variable] = f"{root}{value}"
    command = [*HALFCENT, *container["args"]]
    return subprocess.Popen(command, env=os.environ | env | overrides, cwd=root)


def test_each_container_runs_with_its_own_command_and_environment(app, postgres, tmp_path):
    root, port = tmp_path / "root", free_port()
    config = (BASE / "halfcent.toml").read_text().replace("kafka:9092", app.broker)
    files = {
        "etc/halfcent/halfcent.toml": f'{config}app_id = "{app.name}"\ntopic = "{app.topic}"',
        "run/secrets/halfcent/web-token": "sesame\n",
        "run/secrets/halfcent/archive-url": postgres.url,
        "var/lib/halfcent/lost+found/.keep": "",
        "tmp/.keep": "",
    }
    for path, text in files.items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_text(text)

    def get(path, token="sesame"):
        return http(f"http://127.0.0.1:{port}{path}", {"Authorization": f"Bearer {token}"})

    pod = PODS["worker"]["spec"]
    running = [start("worker", root, HALFCENT_WEB_HOST="127.0.0.1", HALFCENT_WEB_PORT=str(port))]
    try:
        for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
            path = pod["containers"][0][probe]["httpGet"]["path"]
            wait_until(lambda path=path: get(path, "")[0] == 200, probe, 120)
        assert get("/metrics", "wrong")[0] == 401
        running.append(start("archiver", root))
        app.produce([transaction(account="ann")])
        year = wait_until(app.settled, "the event")[0]["booked_on"][:4]
        report = f"/api/report?period={year}&by=account"
        wait_until(lambda: '"value":"ann"' in get(report)[1], "the archive", poll_seconds=1)
        assert start("audit", root).wait(60) == 0
        for process in running:
            process.terminate()
        assert [process.wait(pod["terminationGracePeriodSeconds"]) for process in running] == [0, 0]
        assert list((root / "var/lib/halfcent").glob("*/partition-0"))
    finally:
        for process in running:
            process.kill()
