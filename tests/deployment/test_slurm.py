"""The manual's recipe, on a SLURM of one node."""

import re
import shutil
import sys
from importlib.resources import files

import pytest

import gridhedge
import support

pytestmark = pytest.mark.deployment

# It trusts every caller, which is safe only in a network namespace of its own.
SETTINGS = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName=node NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=all Nodes=node Default=YES State=UP
"""


def test_the_recipe_solves_a_case_and_leaves_no_job(network, recipe):
    support.require(all(map(shutil.which, ("slurmctld", "slurmd", "sbatch"))), "SLURM is absent")
    node = network.host("node")
    node.ip("route", "add", "default", "dev", "eth0")  # by which dask finds its own address
    name = node.start("hostname", "--short").communicate()[0].strip()
    (node.folder / "slurm.conf").write_text(SETTINGS.format(host=name, folder=node.folder))
    (node.folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1")  # which needs none to start
    (node.folder / "spool").mkdir()
    node.environment["SLURM_CONF"] = str(node.folder / "slurm.conf")
    node.start("slurmctld", "-D", log="slurmctld.txt")
    node.wait_for("Running as primary controller", "slurmctld.txt")
    node.start("slurmd", "-D", "-N", "node", log="slurmd.txt")
    assert "started" in node.wait_for("slurmd started|initialization failed", "slurmd.txt")[0]

    smaller = 'cores=2, processes=2, memory="4GB"'
    script, changes = re.subn('cores=24, processes=24, memory="48GB"', smaller, recipe("SLURM"))
    assert changes == 1  # the other five jobs wait in the queue
    (node.folder / "recipe.py").write_text(script)
    shutil.copytree(files("gridhedge_examples") / "case14", node.folder / "my_case")
    running = node.start(sys.executable, "recipe.py")
    assert running.wait(300) == 0, (node.folder / "log.txt").read_text()

    summary = gridhedge.load(node.folder / "study").summary
    assert (summary["ending"], summary["unevaluated"], summary["insecure"]) == ("converged", 0, 0)
    assert "Starting Worker" in next(node.folder.glob("slurm-*.out")).read_text()
    waiting = node.start("squeue", "--noheader", "--states", "PENDING,RUNNING")
    assert (waiting.communicate()[0], waiting.returncode) == ("", 0)
