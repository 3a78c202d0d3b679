import json

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from halfcent.local.broker import free_port
from tests.support.app import App
from tests.support.fixtures import local_kafka
from tests.support.samples import transaction

PASSWORD = "correct-horse"
LOGIN = f'sasl_username = "teller"\nsasl_password = "{PASSWORD}"\n'
MODULES = "org.apache.kafka.common.security"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """Gives the port of each protocol, and the folder with the certificates."""
    directory = tmp_path_factory.mktemp("secured")
    authority = trustme.CA(key_type=trustme.KeyType.RSA)
    authority.cert_pem.write_to_path(directory / "ca.pem")
    for name in ("broker", "client"):
        issued = authority.issue_cert("127.0.0.1", key_type=trustme.KeyType.RSA)
        key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
        pkcs8 = key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        (directory / f"{name}.pem").write_bytes(pkcs8 + issued.cert_chain_pems[0].bytes())
    ports = {
        name: free_port()
        for name in ("PLAINTEXT", "CONTROLLER", "SSL", "SASL_SSL", "SASL_PLAINTEXT")
    }
    properties = {
        "listeners": ",".join(f"{name}://127.0.0.1:{port}" for name, port in ports.items()),
        "listener.security.protocol.map": ",".join(
            f"{name}:{name.replace('CONTROLLER', 'PLAINTEXT')}" for name in ports
        ),
        "controller.quorum.voters": f"1@127.0.0.1:{ports['CONTROLLER']}",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": "ca.pem",
        "ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
    }
    for listener in ("listener.name.sasl_ssl", "listener.name.sasl_plaintext"):
        plain = f'{MODULES}.plain.PlainLoginModule required user_teller="{PASSWORD}";'
        properties[f"{listener}.plain.sasl.jaas.config"] = plain
        for bits in (256, 512):
            scram = f"{MODULES}.scram.ScramLoginModule required;"
            properties[f"{listener}.scram-sha-{bits}.sasl.jaas.config"] = scram
    users = [f"--add-scram=SCRAM-SHA-{b}=[name=teller,password={PASSWORD}]" for b in (256, 512)]
    with local_kafka(directory, ports["PLAINTEXT"], properties=properties, format_options=users):
        yield ports, directory


@pytest.fixture
def app_over(secured, tmp_path):
    ports, directory = secured
    apps = []

    def make(protocol, mechanism=None):
        app = App(f"127.0.0.1:{ports[protocol]}", tmp_path)
        config = f'security_protocol = "{protocol}"\nlog_level = "debug"\n'
        if protocol.endswith("SSL"):
            config += f"tls_ca_file = '{directory / 'ca.pem'}'\n"
        if mechanism:
            config += f'{LOGIN}sasl_mechanism = "{mechanism}"'
        else:
            config += f"tls_cert_file = '{directory / 'client.pem'}'"
        app.configure(config)
        apps.append(app)
        return app

    yield make
    for app in apps:
        app.close()


@pytest.mark.parametrize(
    "way",
    [
        ("SSL",),
        ("SASL_SSL", "PLAIN"),
        ("SASL_SSL", "SCRAM-SHA-512"),
        ("SASL_PLAINTEXT", "SCRAM-SHA-256"),
    ],
    ids="-".join,
)
def test_the_worker_and_every_command_connect(app_over, way):
    app = app_over(*way)
    worker = app.start()
    app.run("publish", "-", stdin=json.dumps(transaction()))
    (app.directory / "again.json").write_text(json.dumps(transaction()))
    app.run("publish", app.directory / "again.json")
    assert worker.accounted_for(2) == app.json("drift")
    assert json.loads(app.run("tail", "--until-end").stdout)["settled_amount"] == "3.55"
    assert app.json("audit", "--processes=2")["ok"]
    assert "Replayed 0" in app.run("replay").stderr
    assert PASSWORD not in worker.log


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
def test_a_wrong_password_is_said_to_be_one_and_is_not_printed(app_over, mechanism):
    app, env = app_over("SASL_SSL", mechanism), {"HALFCENT_SASL_PASSWORD": "wrong-staple"}
    worker = app.start(env=env)
    message = app.run("drift", status=1, env=env).stderr
    assert "refused the login of teller" in message
    assert worker.process.wait(60) == 1
    assert "refused the login of teller" in worker.log
    assert "wrong-staple" not in message + worker.log
    (finding,) = app.json("doctor", status=1, env=env)["findings"]
    assert (finding["check"], finding["status"]) == ("login", "error")


def test_a_broker_whose_certificate_is_not_trusted_is_refused(app_over, tmp_path):
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    env = {"HALFCENT_TLS_CA_FILE": str(tmp_path / "other.pem")}
    message = app_over("SASL_SSL", "PLAIN").run("drift", status=1, env=env).stderr
    assert "certificate" in message
    assert "tls_ca_file" in message
