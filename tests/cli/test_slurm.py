"""The job scripts: always with a stand-in for SLURM, and with the real one if HTWAVE_TEST_SLURM=1 (needs root)."""

import csv
import json
import os
import shlex
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from runs import assert_meets_bound, wait_until

SMALL = ["--tol", "1e-2"]


@pytest.fixture
def job(htwave, tmp_path, source_dir):
    """Starts a script as SLURM would. Calls of scontrol end up in the file `scontrol.log`."""
    scontrol = tmp_path / "scontrol"
    scontrol.write_text('#!/bin/sh\necho "$@" >> scontrol.log\n')
    scontrol.chmod(0o755)
    launcher = htwave.command(np=2)[:-1]
    common = dict(os.environ, PATH=f"{tmp_path}:{os.environ['PATH']}", HTWAVE=str(htwave.program), SLURM_JOB_ID="7",
                  HTWAVE_LAUNCHER=" ".join(launcher), HTWAVE_JOBSCRIPTS=str(source_dir / "jobscripts"))
    with type(htwave)(tmp_path, "/bin/bash") as bash:
        yield lambda script, *arguments, **variables: bash.start(
            source_dir / "jobscripts" / script, *arguments, env={**common, **variables})


def summary_of(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


def test_warned_job_requeues_itself_and_finishes(job, tmp_path):
    first = job("requeue.slurm", "--dim", 8, "--tol", 1e-9, "--checkpoint-every", 0)
    wait_until((tmp_path / "htwave-7.checkpoint.h5").exists)
    first.send_signal(signal.SIGUSR1)
    assert first.wait(120) == 0
    assert job("requeue.slurm", "--dim", 8, *SMALL, SLURM_RESTART_COUNT="1").wait(120) == 0
    assert (tmp_path / "scontrol.log").read_text() == "requeue 7\n"
    assert summary_of(tmp_path, "htwave-7")["resumed_from"] > 0
    assert_meets_bound(summary_of(tmp_path, "htwave-7"), 1e-2)


def test_no_requeue_past_the_cap_or_after_an_error(job, tmp_path):
    capped = job("requeue.slurm", "--dim", 2, "--max-walltime", 1e-3, SLURM_RESTART_COUNT="3", HTWAVE_MAX_REQUEUES="3")
    assert capped.wait(120) == 75 and "HTWAVE_NAME=htwave-7" in capped.stderr.read()
    assert job("requeue.slurm", "--dim", 0).wait(120) == 2
    assert not (tmp_path / "scontrol.log").exists()


def test_array_task_solves_its_dimension(job, tmp_path):
    assert job("dimensions.slurm", *SMALL, SLURM_ARRAY_JOB_ID="5", SLURM_ARRAY_TASK_ID="1").wait(120) == 0
    assert summary_of(tmp_path, "htwave-5-d4")["dim"] == 4
    assert job("dimensions.slurm", *SMALL, SLURM_ARRAY_JOB_ID="5", SLURM_ARRAY_TASK_ID="6").wait(120) != 0


def test_array_task_requeues_only_itself(job, tmp_path):
    last = job("dimensions.slurm", "--max-walltime", 1e-3, SLURM_ARRAY_JOB_ID="7", SLURM_ARRAY_TASK_ID="1")
    assert last.wait(120) == 0
    assert (tmp_path / "scontrol.log").read_text() == "requeue 7_1\n"


def executable(path, body):
    path.write_text(f"#!/bin/bash\n{body}\n")
    path.chmod(0o755)
    return str(path)


def test_killed_process_is_retried_from_the_checkpoint(job, htwave, tmp_path):
    program = executable(tmp_path / "program", f'echo $$ > pid; exec {htwave.program} "$@"')
    first = job("requeue.slurm", "--dim", 8, "--tol", 1e-9, "--checkpoint-every", 0, HTWAVE=program)
    wait_until((tmp_path / "htwave-7.checkpoint.h5").exists)
    os.kill(int((tmp_path / "pid").read_text()), signal.SIGKILL)
    assert first.wait(120) == 0 and (tmp_path / "scontrol.log").read_text() == "requeue 7\n"
    assert job("requeue.slurm", "--dim", 8, *SMALL, SLURM_RESTART_COUNT="1").wait(120) == 0
    assert summary_of(tmp_path, "htwave-7")["resumed_from"] > 0 and not (tmp_path / "htwave-7.crashes").exists()


def test_a_terminated_job_has_time_to_save_and_is_not_requeued(job, tmp_path):
    """SLURM signals the script and the launcher alike. The program takes longer to save than mpirun would wait."""
    program = executable(tmp_path / "program", "trap 'sleep 2.5; echo >> saved; exit 75' USR1\n"
                                               "echo >> ready; while true; do sleep 0.1; done")
    script = job("requeue.slurm", HTWAVE=program)
    wait_until(lambda: (tmp_path / "ready").exists() and (tmp_path / "ready").read_text() == "\n\n")
    os.killpg(script.pid, signal.SIGTERM)
    assert script.wait(120) == 75 and (tmp_path / "saved").exists() and not (tmp_path / "scontrol.log").exists()


def test_a_job_for_eigenvalues(job, tmp_path):
    assert job("requeue.slurm", "--dim", 2, HTWAVE_COMMAND="eigen").wait(120) == 0
    assert summary_of(tmp_path, "htwave-7")["eigenvalues"][0]["value"] == pytest.approx(19.7392088)


def test_a_job_for_an_evolution(job, tmp_path):
    assert job("requeue.slurm", "--dim", 2, "--initial", 1, "--until", 0.1, HTWAVE_COMMAND="evolve").wait(120) == 0
    assert summary_of(tmp_path, "htwave-7")["time"] == 0.1


def test_only_crashes_in_a_row_use_up_the_retries(job, tmp_path):
    launcher = executable(tmp_path / "launcher", 'exit "$STATUS"')
    ends = [job("requeue.slurm", HTWAVE_LAUNCHER=launcher, STATUS=str(status), SLURM_RESTART_COUNT=str(count)).wait(120)
            for count, status in enumerate([137, 139, 75, 137, 1, 137])]
    assert ends == [0, 0, 0, 0, 0, 137]
    assert (tmp_path / "scontrol.log").read_text() == 5 * "requeue 7\n"


@pytest.mark.parametrize("script", ["requeue.slurm", "scaling.slurm"])
@pytest.mark.parametrize("launcher, threads, expected", [
    ("mpirun", 2, "none,none,"), ("mpirun", 1, ",,"), ("srun", 2, ",,2")])
def test_launcher_is_told_about_the_threads(job, tmp_path, script, launcher, threads, expected):
    executable(tmp_path / launcher, 'echo "$OMPI_MCA_hwloc_base_binding_policy,$PRTE_MCA_hwloc_default_binding_policy,'
                                    '$SRUN_CPUS_PER_TASK" > told; exit 2')
    assert job(script, HTWAVE_LAUNCHER=launcher, SLURM_CPUS_PER_TASK=str(threads), SLURM_NTASKS="1",
               OMPI_MCA_hwloc_base_binding_policy="", PRTE_MCA_hwloc_default_binding_policy="").wait(120) == 2
    assert (tmp_path / "told").read_text().strip() == expected


def scaling_counts(table):
    return [row["processes"] for row in csv.DictReader(table.read_text().splitlines())]


def test_scaling_job_tabulates_each_count(job, htwave, tmp_path):
    launcher = htwave.command(np=1)[0]
    assert job("scaling.slurm", "--dim", 3, *SMALL, SLURM_NTASKS="3", HTWAVE_LAUNCHER=launcher).wait(120) == 0
    assert scaling_counts(tmp_path / "htwave-7.csv") == ["1", "2", "3"]


def slurm_configuration(folder):
    settings = dict(
        ClusterName="htwave", SlurmctldHost="localhost(127.0.0.1)", SlurmUser="root", MailProg="/bin/true",
        CommunicationParameters="NoCtldInAddrAny,NoInAddrAny", AuthInfo=f"socket={folder}/munge.socket,cred_expire=10",
        StateSaveLocation=folder / "state", SlurmdSpoolDir=folder / "spool", SlurmctldPidFile=folder / "slurmctld.pid",
        SlurmdPidFile=folder / "slurmd.pid", ProctrackType="proctrack/linuxproc", TaskPlugin="task/none",
        SelectType="select/cons_tres", SelectTypeParameters="CR_CPU", SlurmdParameters="config_overrides",
        SchedulerParameters="sched_interval=2", ReturnToService=2, NodeName="localhost NodeAddr=127.0.0.1 CPUs=2",
        PartitionName="test Nodes=ALL Default=YES MaxTime=INFINITE State=UP")
    return "".join(f"{key}={value}\n" for key, value in settings.items())


@pytest.fixture(scope="module")
def slurm(build_dir, source_dir):
    """Runs a command beside a one-node SLURM, in a network namespace that has only loopback."""
    if os.environ.get("HTWAVE_TEST_SLURM") != "1":
        pytest.skip("set HTWAVE_TEST_SLURM=1 to start a real SLURM")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "slurm.conf").write_text(slurm_configuration(folder))
        environment = dict(os.environ, SLURM_CONF=str(folder / "slurm.conf"), HTWAVE=str(build_dir / "htwave"),
                           HTWAVE_JOBSCRIPTS=str(source_dir / "jobscripts"))
        holder = subprocess.Popen(["unshare", "--net", "sh", "-c", "echo ready; exec cat"], text=True,
                                  stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert holder.stdout.readline() == "ready\n"
        inside = ["nsenter", f"--net=/proc/{holder.pid}/ns/net"]
        started = [holder]

        def run(*command, cwd=folder, **variables):
            return subprocess.check_output([*inside, *map(str, command)], cwd=cwd, env={**environment, **variables},
                                           text=True, timeout=300).strip()

        def serve(command):
            started.append(subprocess.Popen([*inside, *shlex.split(command)], cwd=folder, env=environment))

        try:
            run("sh", "-ec", "ip link set lo up; ip addr add 127.0.0.2/8 dev lo; mkdir state spool")
            run("mungekey", "--create", "--keyfile", folder / "munge.key")
            serve(f"munged --foreground --socket {folder}/munge.socket --key-file {folder}/munge.key "
                  f"--pid-file {folder}/munged.pid --seed-file {folder}/munged.seed")
            wait_until((folder / "munge.socket").exists, 30)
            serve("slurmctld -D")
            serve("slurmd -D -N localhost")
            wait_until(lambda: run("sinfo", "--noheader", "--format=%t") == "idle", 60, pause=1)
            yield run
            run("scancel", "--partition=test")
            wait_until(lambda: run("squeue", "--noheader") == "", 60, pause=1)
        finally:
            for process in reversed(started):
                process.terminate()
                process.wait(60)


@pytest.mark.parametrize("launcher", ["mpirun", "srun --mpi=pmix"])
def test_real_slurm_warns_requeues_and_finishes(slurm, tmp_path, source_dir, launcher):
    # The first attempt cannot finish in time. The second reads a tolerance that it can reach.
    problem = tmp_path / "problem.ini"
    problem.write_text("dim = 8\ntol = 1e-10\n")
    number = slurm("sbatch", "--parsable", "--time=1", "--signal=B:USR1@50", source_dir / "jobscripts/requeue.slurm",
                   problem, "--checkpoint-every=0", cwd=tmp_path, HTWAVE_LAUNCHER=launcher, HTWAVE_NAME="u")
    wait_until((tmp_path / "u.checkpoint.h5").exists)
    problem.write_text("dim = 8\ntol = 1e-3\n")
    wait_until(lambda: slurm("squeue", "--noheader") == "", 300, pause=1)
    log = (tmp_path / f"slurm-{number}.out").read_text()
    assert {"JobState=COMPLETED", "Restarts=1"} <= set(slurm("scontrol", "show", "job", number).split()), log
    assert "interrupted" in log and summary_of(tmp_path, "u")["resumed_from"] > 0
    assert_meets_bound(summary_of(tmp_path, "u"), 1e-3)


@pytest.mark.parametrize("launcher", ["mpirun", "srun --mpi=pmix"])
def test_real_slurm_runs_the_array_and_the_scaling_job(slurm, tmp_path, source_dir, launcher):
    for arguments in (["--array=0-1", source_dir / "jobscripts/dimensions.slurm"],
                      ["--ntasks=2", source_dir / "jobscripts/scaling.slurm", "--dim=4"]):
        slurm("sbatch", "--wait", *arguments, *SMALL, cwd=tmp_path, HTWAVE_LAUNCHER=launcher, HTWAVE_NAME="u")
    for dim in (2, 4):
        assert_meets_bound(summary_of(tmp_path, f"u-d{dim}"), 1e-2)
    assert scaling_counts(tmp_path / "u.csv") == ["1", "2"]


def test_real_slurm_requeues_only_the_array_task_that_crashed(slurm, tmp_path, source_dir, build_dir):
    # The last task, whose SLURM_JOB_ID is the array's, is killed once. The first runs until that one is requeued.
    program = executable(tmp_path / "program", f"""
        if ((SLURM_ARRAY_TASK_ID == 0)); then
          touch running
          until [[ -e retried ]]; do sleep 0.1; done
        elif ((${{SLURM_RESTART_COUNT:-0}} == 0)); then
          until [[ -e running ]]; do sleep 0.1; done
          kill -KILL $$
        fi
        touch retried
        exec {build_dir}/htwave "$@" """)
    number = slurm("sbatch", "--parsable", "--array=0-1", "--ntasks=1", source_dir / "jobscripts/dimensions.slurm",
                   *SMALL, cwd=tmp_path, HTWAVE=program, HTWAVE_NAME="u")
    wait_until(lambda: slurm("squeue", "--noheader") == "", 300, pause=1)
    for task, dim in enumerate([2, 4]):
        assert {"JobState=COMPLETED", f"Restarts={task}"} <= set(
            slurm("scontrol", "show", "job", f"{number}_{task}").split())
        assert_meets_bound(summary_of(tmp_path, f"u-d{dim}"), 1e-2)


@pytest.mark.parametrize("launcher", ["mpirun", "srun --mpi=pmix"])
def test_real_slurm_gives_each_thread_a_processor(slurm, tmp_path, source_dir, launcher):
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("needs two processors")
    program = executable(tmp_path / "program", "env -u OMP_NUM_THREADS nproc > processors")
    slurm("env", "-u", "OMPI_MCA_hwloc_base_binding_policy", "-u", "OMPI_MCA_rmaps_base_oversubscribe",
          "-u", "PRTE_MCA_hwloc_default_binding_policy", "sbatch",
          "--wait", "--ntasks=1", "--cpus-per-task=2", source_dir / "jobscripts/requeue.slurm", cwd=tmp_path,
          HTWAVE=program, HTWAVE_LAUNCHER=launcher)
    assert int((tmp_path / "processors").read_text()) >= 2
