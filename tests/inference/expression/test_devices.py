"""Several devices, several hosts, CUDA lowering, and runs that are cut off."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time

import jax
import numpy as np
import pytest

from priorzoo import data, inference, models
from priorzoo.inference.engines import driver
from priorzoo.inference.expression import engines
from priorzoo.inference.expression.engines import gibbs_sampler

pytestmark = pytest.mark.filterwarnings("ignore::priorzoo.inference.ConvergenceWarning")

SHARDED = """
import sys, jax, numpy as np
from functools import partial
from jax._src.lib import _jax
# By default the hosts would talk through the machine's public address.
_jax.make_gloo_tcp_collectives = partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
jax.config.update("jax_num_cpu_devices", 2)
jax.distributed.initialize(sys.argv[1], 2, int(sys.argv[2]),
    coordinator_bind_address=sys.argv[1], cluster_detection_method="deactivate")
from priorzoo import data, inference, models
from priorzoo.inference.expression import engines
engines.ATOM_SWEEPS = engines.MIXTURE_SWEEPS = 1
study = data.log_cpm(data.simulated_hybrids(4096))
fits = [inference.fit(m, study, draws=3, warmup=1, chains=1)
    for m in (models.BNPRegression(512), models.MixtureRegression(8))]
problem = fits[0].model.bind(study)
shards = engines.gibbs_sampler(problem).task(problem).tiles.near.addressable_shards
assert jax.device_count() == 4 and [shard.data.shape[0] for shard in shards] == [8, 8]
np.save(sys.argv[3], [fit.posterior["coef"] for fit in fits])
"""


@pytest.mark.slow
def test_two_hosts_of_two_devices_give_the_draws_of_one_device(tmp_path, monkeypatch):
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{spare.getsockname()[1]}"
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    commands = [
        [sys.executable, "-c", SHARDED, address, str(host), tmp_path / f"{host}.npy"] for host in range(2)
    ]
    hosts = [
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) for command in commands
    ]
    try:
        for host in hosts:
            errors = host.communicate(timeout=400)[1]
            assert host.returncode == 0, errors
    finally:
        for host in hosts:
            host.kill()
    monkeypatch.setattr(engines, "ATOM_SWEEPS", 1)
    monkeypatch.setattr(engines, "MIXTURE_SWEEPS", 1)
    study, first, second = (
        data.log_cpm(data.simulated_hybrids(4096)),
        np.load(tmp_path / "0.npy"),
        np.load(tmp_path / "1.npy"),
    )
    assert np.array_equal(first, second)
    for sharded, model in zip(first, (models.BNPRegression(512), models.MixtureRegression(8)), strict=True):
        assert np.allclose(
            sharded, inference.fit(model, study, draws=3, warmup=1, chains=1).posterior["coef"], atol=1e-4
        )


@pytest.mark.quick
@pytest.mark.parametrize(
    "model", [models.BNPRegression(1024), models.MixtureRegression()], ids=["atoms", "mixture"]
)
def test_the_sweep_lowers_for_cuda_and_holds_no_genes_by_atoms(model):
    problem = model.bind(data.log_cpm(data.simulated_hybrids(2560)))
    sampler, key = gibbs_sampler(problem), jax.random.key(0)
    with jax.enable_x64(True):
        task = sampler.task(problem)
        state = jax.eval_shape(sampler.init, key, sampler.start(problem, np.random.default_rng(0)), task)
        exported = jax.export.export(jax.jit(sampler.step), platforms=["cuda"])(key, state, task, 0)
    code = exported.mlir_module()
    assert exported.platforms == ("cuda",) and "callback" not in code and "lapack" not in code
    assert "2560x1024" not in code and "20x128x1024" not in code


RUN = """
import sys
from priorzoo import data, inference, models
from priorzoo.inference.engines import driver
driver.CHECKPOINT_SECONDS = 0
study = data.log_cpm(data.simulated_hybrids(300))
inference.fit(models.NormalRegression(), study, draws=3000, warmup=1000, chains=3, checkpoint=sys.argv[1])
"""


@pytest.mark.slow
def test_a_killed_and_then_interrupted_run_resumes_to_the_same_draws(tmp_path, monkeypatch):
    with subprocess.Popen([sys.executable, "-c", RUN, tmp_path]) as process:
        while not any(file.stat().st_size > 1e6 for file in tmp_path.glob("[!.]*.npz")):
            assert process.poll() is None
            time.sleep(0.005)
        process.kill()

    def fit(**options):
        return inference.fit(
            models.NormalRegression(),
            data.log_cpm(data.simulated_hybrids(300)),
            draws=3000,
            warmup=1000,
            chains=3,
            **options,
        )

    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it ignored.
    resumed_at, finish = [], driver.Chain.finish

    def interrupted(chain, *arguments, **options):
        resumed_at.append(chain.done)
        if len(resumed_at) == 2:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        finish(chain, *arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(driver.Chain, "finish", interrupted)
        fit(checkpoint=tmp_path)
    assert max(resumed_at) > 1000
    assert fit(checkpoint=tmp_path).posterior.equals(fit().posterior)
    assert not list(tmp_path.glob("[!.]*.npz"))
