"""Several devices, several hosts, CUDA lowering, and runs that are cut off."""

import os
import re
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
from priorzoo.inference.expression import allocation, devices, engines, mixture_gibbs
from priorzoo.inference.expression.engines import gibbs_sampler

from helpers import Z, mean_and_error, run_python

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
    # By default, recent cards round the factors of a single-precision product to TF32.
    products = re.findall(r"dot_general.*xf32>", code)
    assert products and all("[HIGHEST, HIGHEST]" in product for product in products)


@pytest.mark.quick
def test_the_compiler_knows_the_options_for_a_gpu():
    assert jax.jit(lambda x: x + 1, compiler_options=driver.GPU_OPTIONS)(1) == 2


@pytest.fixture
def accelerated(monkeypatch):
    """Switches to the layout of an accelerator that gives a batch so many bytes."""
    return lambda size: monkeypatch.setattr(devices, "batch_bytes_of", lambda device: size)


@pytest.mark.parametrize(
    "model", [models.BNPRegression(4096), models.MixtureRegression()], ids=["atoms", "mixture"]
)
def test_an_accelerator_takes_a_genome_in_a_few_steps(model, accelerated, accelerator_forms):
    accelerated(2**30)  # A quarter of a small card.
    problem = model.bind(data.log_cpm(data.simulated_hybrids(36_821)))
    sampler, key = gibbs_sampler(problem), jax.random.key(0)
    with jax.enable_x64(True):
        task = sampler.task(problem)
        state = jax.eval_shape(sampler.init, key, sampler.start(problem, np.random.default_rng(0)), task)
        traced = jax.jit(sampler.step).trace(key, state, task, 0)
        assert "lapack" not in traced.lower(lowering_platforms=("cuda",)).as_text()
    assert 0 < sum(map(int, re.findall(r"length=(\d+)", str(traced.jaxpr)))) <= 3
    assert "while" not in str(traced.jaxpr)


@pytest.mark.slow
def test_in_batches_the_mixture_has_the_same_draws(accelerated, monkeypatch):
    monkeypatch.setattr(mixture_gibbs, "TILE", 128)
    monkeypatch.setattr(engines, "MIXTURE_SWEEPS", 1)
    model, study = models.MixtureRegression(6), data.log_cpm(data.simulated_hybrids(640))
    tiled = inference.fit(model, study, draws=10, warmup=10, chains=1).posterior["coef"]
    accelerated(300_000)  # Two batches of two tiles, and one tile left over.
    assert np.allclose(
        inference.fit(model, study, draws=10, warmup=10, chains=1).posterior["coef"], tiled, atol=1e-4
    )


@pytest.mark.slow
def test_in_batches_the_atoms_have_the_same_posterior(accelerated):
    model, study = models.BNPRegression(512), data.log_cpm(data.simulated_hybrids(640))
    tiled = inference.fit(model, study, chains=2, seed=1).posterior["coef"]
    accelerated(2 * allocation.SCORE_BYTES * allocation.TILE * 512)
    batched = inference.fit(model, study, chains=2, seed=2).posterior["coef"]
    (one, one_error), (other, other_error) = mean_and_error(tiled), mean_and_error(batched)
    assert np.quantile(np.abs(one - other) / np.hypot(one_error, other_error), 0.9) < Z / 2


ON_THE_SECOND_DEVICE = """
import jax
jax.config.update("jax_num_cpu_devices", 2)
from priorzoo import data, inference, models
from priorzoo.inference.engines import driver
used, advance = set(), driver.Chain.advance

def recorded(chain, count):
    result = advance(chain, count)
    used.update(device.id for leaf in jax.tree.leaves(chain.state) for device in leaf.devices())
    return result

driver.Chain.advance = recorded
with jax.default_device(jax.devices()[1]):
    inference.fit(models.NormalRegression(), data.log_cpm(data.simulated_hybrids(20)), draws=20, chains=2)
print(used)
"""


@pytest.mark.slow
def test_the_chains_run_on_the_default_device():
    assert run_python(ON_THE_SECOND_DEVICE).strip() == "{1}"


ON_FOUR_DEVICES = """
import itertools, sys, jax, numpy as np
jax.config.update("jax_num_cpu_devices", 4)
from priorzoo import data, inference, models
from priorzoo.inference.engines import driver
from priorzoo.inference.expression import devices, engines
engines.ATOM_SWEEPS = engines.MIXTURE_SWEEPS = 1
devices.batch_bytes_of = lambda device: 2**22
turns, advance = [], driver.Chain.advance
driver.Chain.advance = lambda chain, count: (turns.append(chain), advance(chain, count))[1]

def shares(tree):
    "The share of each array's first axis that each device holds."
    leaves = jax.tree.leaves(tree)
    return {tuple(len(shard.data) / len(leaf) for shard in leaf.addressable_shards) for leaf in leaves}

def coef():
    return inference.fit(eval(sys.argv[1]), study, draws=6, warmup=1, chains=2).posterior["coef"]

study = data.log_cpm(data.simulated_hybrids(2900))  # The last device needs a tile of padding.
sharded = coef()
first, second = (chain for chain, _ in itertools.groupby(turns))
for chain in (first, second):
    assert shares([chain.inputs.tiles, chain.state.member, chain.state.point]) == {(0.25,) * 4}
    assert shares([chain.state.clusters, chain.state.log_weight]) == {(1,) * 4}
with jax.default_device(jax.devices()[2]):
    assert np.allclose(sharded, coef(), atol=1e-4)
assert turns[-1].state.member.devices() == {jax.devices()[2]}
"""


@pytest.mark.slow
@pytest.mark.parametrize("model", ["models.BNPRegression(512)", "models.MixtureRegression(8)"])
def test_chains_take_turns_with_the_genes_sharded_over_all_devices_unless_one_is_chosen(model):
    run_python(ON_FOUR_DEVICES, model)


BESIDE_AN_ACCELERATOR = """
import sys, jax
from jax._src import compiler
jax.config.update("jax_num_cpu_devices", 2)
accelerator, cpu = jax.devices()
jax.local_devices = lambda backend=None: [cpu if backend == "cpu" else accelerator]
jax.devices = lambda: [accelerator]
jax.device_count = lambda: 1
from priorzoo import data, inference, models
compiled, compile = set(), compiler.compile_or_get_cached

def recorded(backend, module, devices, *rest, **options):
    if accelerator in devices.flat:
        compiled.add(module.operation.attributes["sym_name"].value)
    return compile(backend, module, devices, *rest, **options)

compiler.compile_or_get_cached = recorded
exec(sys.argv[1])
print(*compiled)
"""
"""The default device stands for an accelerator. Whatever runs on it must first be compiled for it."""
SMALL_WORK = {
    "mle": "inference.mle(models.Weibull(), data.generator_fans())",
    "importance": "inference.fit(models.Weibull(), data.generator_fans()).loo()",
    "nuts": "inference.fit(models.LogLinear(), data.musa(), engine='nuts', draws=20, warmup=20)",
    "gibbs": "inference.fit(models.Weibull(varying='shape'), data.simulated_fleet(300, 2), engine='gibbs')",
}


@pytest.mark.parametrize(
    "name", ["mle", "importance", *(pytest.param(name, marks=pytest.mark.slow) for name in ("nuts", "gibbs"))]
)
def test_a_small_model_runs_nothing_on_an_accelerator(name):
    assert run_python(BESIDE_AN_ACCELERATOR, SMALL_WORK[name]).split() == []


@pytest.mark.slow
def test_a_large_model_is_sampled_on_an_accelerator():
    work = "inference.fit(models.NormalRegression(), data.log_cpm(data.simulated_hybrids(2100)), draws=9)"
    assert "jit__advance" in run_python(BESIDE_AN_ACCELERATOR, work).split()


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
