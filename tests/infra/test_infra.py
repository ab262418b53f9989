"""Files that cannot be run in the tests are checked against their schemas."""

import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import jsonschema
import pytest
import yaml

from mimac.cluster.connect import ALLOCATOR_ENVIRONMENT, batch_cluster, kubernetes_spec
from mimac.study.cluster import Cluster
from tests.orchestration.helpers import ROOT

INFRA = ROOT / "infra"
CRD = "operator/deployment/helm/dask-kubernetes-operator/crds/daskcluster.yaml"


@pytest.mark.slow
@pytest.mark.parametrize(
    "check",
    [
        ["hadolint", "Dockerfile"],
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", "compose.yaml"],
        ["kubernetes-validate", "--strict", "kubernetes/prefect.yaml", "kubernetes/worker.yaml"],
    ],
    ids=lambda check: check[0],
)
def test_each_file_passes_its_checker(check):
    tool = Path(sys.executable).with_name(check[0])
    done = subprocess.run([tool, *check[1:]], cwd=INFRA, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_image_is_not_root_and_the_stack_publishes_on_loopback_alone():
    last_stage = (INFRA / "Dockerfile").read_text().rpartition("FROM ")[2]
    assert "\nUSER 1000\n" in last_stage
    services = yaml.safe_load((INFRA / "compose.yaml").read_text())["services"]
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert {port.partition(":")[0] for port in ports} == {"127.0.0.1"}


@pytest.mark.slow
def test_the_cluster_that_mimac_asks_the_dask_operator_for_fits_its_schema():
    definition = yaml.safe_load(files("dask_kubernetes").joinpath(CRD).read_text())
    schema = definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    spec = kubernetes_spec(Cluster(kind="kubernetes", image="mimac", memory="8GiB", secret="store"))
    jsonschema.validate(spec, schema)
    (worker,) = spec["spec"]["worker"]["spec"]["containers"]
    assert worker["resources"]["limits"]["memory"] == "8Gi"
    assert worker["envFrom"] == [{"secretRef": {"name": "store"}}]


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("pbs", ["#PBS -q long", "#PBS -A census", "#PBS -l walltime=02:00:00"]),
        ("sge", ["#$ -q long", "#$ -P census", "#$ -l h_rt=02:00:00"]),
    ],
)
def test_job_scripts_carry_the_studys_settings(tmp_path, kind, lines):
    keys = {"queue": "long", "account": "census", "walltime": "02:00:00", "host": "127.0.0.1"}
    section = Cluster(kind=kind, setup=["module load python"], **keys)
    with batch_cluster(section, str(tmp_path), dashboard=False) as cluster:
        script = cluster.job_script()
    assert {*lines, "module load python"} <= set(script.splitlines())
    assert "--lifetime 5760s --lifetime-stagger 720s" in script
    assert "tls://127.0.0.1" in script
    assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0
    exports = [line for line in script.splitlines() if line.startswith("export ")]
    shell = ["bash", "-c", "\n".join([*exports, "echo $MALLOC_TOP_PAD_ $MALLOC_MMAP_THRESHOLD_"])]
    shown = subprocess.check_output(shell, env={"MALLOC_TOP_PAD_": "4096"}, text=True)
    assert shown.split() == ["4096", str(ALLOCATOR_ENVIRONMENT["MALLOC_MMAP_THRESHOLD_"])]


def test_the_image_has_the_workers_allocator_settings():
    words = (INFRA / "Dockerfile").read_text().split()
    assert {f"{name}={value}" for name, value in ALLOCATOR_ENVIRONMENT.items()} <= set(words)
