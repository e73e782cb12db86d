"""Counts and samples as the programs of gene studies write them."""

import numpy as np
import pandas as pd
import pytest

from priorzoo import data, inference
from priorzoo.data import DataError, read_counts

pytestmark = pytest.mark.quick
NAMES = ["wt1", "wt2", "wt3", "ko1", "ko2", "ko3"]
RNG = np.random.default_rng(0)
COUNTS = pd.DataFrame(
    RNG.poisson(RNG.uniform(50, 900, (30, 1)), (30, 6)),
    pd.Index([f"g{n}" for n in range(30)], name="gene"),
    NAMES,
)
SAMPLES = pd.DataFrame({"sample": NAMES, "condition": ["WT"] * 3 + ["KO"] * 3, "patient": [1, 2, 3] * 2})
STUDY = read_counts(COUNTS, SAMPLES, "~ condition")


def test_the_filter_asks_for_ten_reads_in_as_many_samples_as_the_smallest_group():
    rows = {
        "kept": [11, 11, 11, 0, 0, 0],
        "in two": [90, 90, 0, 0, 0, 0],
        "faint": [8] * 6,
        "rest": [10_000] * 6,
    }
    counts = read_counts(pd.DataFrame(rows, NAMES).T, SAMPLES, "~ condition")
    assert data.expressed(counts).genes == ("kept", "rest")


def test_faint_genes_follow_the_depth_until_they_are_filtered():
    rng = np.random.default_rng(1)
    means = rng.lognormal(1.5, 2.5, (3000, 1)) * ([1.0] * 3 + [0.2] * 3) * rng.lognormal(0, 0.15, (3000, 6))
    reads = pd.DataFrame(rng.poisson(means), columns=NAMES).add_prefix("g", axis=0)
    counts = read_counts(reads[reads.any(axis=1)], SAMPLES, "~ condition")
    with pytest.raises(DataError, match="too few reads.*expressed"):
        data.voom(counts)
    unfiltered = data.voom(counts, keep_all=True)
    filtered = data.voom(data.expressed(counts))
    biases = [inference.limma(each, "condition[T.WT]")["effect"].mean() for each in (unfiltered, filtered)]
    assert abs(biases[0]) > 0.2 and abs(biases[1]) < 0.05


def test_the_baseline_is_named_and_can_be_set():
    assert STUDY.reading.baselines == {"condition": "KO"}
    turned = read_counts(
        COUNTS, SAMPLES, "~ C(patient) + condition", reference={"condition": "WT", "patient": 2}
    )
    assert turned.reading.baselines == {"condition": "WT", "patient": "2"}
    assert turned.design_frame()["condition[T.KO]"].tolist() == [0, 0, 0, 1, 1, 1]
    for reference, message in [({"condition": "wild"}, "levels are KO, WT"), ({"line": "a"}, "samples have")]:
        with pytest.raises(DataError, match=message):
            read_counts(COUNTS, SAMPLES, "~ condition", reference=reference)


@pytest.mark.parametrize(
    ("counts", "samples", "formula", "doubt"),
    [
        (COUNTS, SAMPLES.rename(columns={"patient": "x"}), "~ x + condition", r"C\(x\).*I\(x\)"),
        (COUNTS, SAMPLES.assign(condition=["WT", "WT", "NA"] + ["KO"] * 3), "~ condition", "ignore='wt3'"),
        (COUNTS.assign(wt2=[3] + [0] * 29), SAMPLES, "~ condition", r"wt2 \(3\) has very few.*ignore='wt2'"),
        (COUNTS, SAMPLES[:0], "~ condition", "samples has no rows"),
        (COUNTS / COUNTS.sum() * 1e6, SAMPLES, "~ condition", "CPM or TPM"),
    ],
)
def test_doubts(counts, samples, formula, doubt):
    with pytest.raises(DataError, match=doubt):
        read_counts(counts, samples, formula)


def test_numbered_patients_are_labels_unless_the_formula_asks_for_a_slope():
    paired = read_counts(COUNTS, SAMPLES, "~ patient + condition")
    assert paired.design[:, 1:3].tolist() == [[0, 0], [1, 0], [0, 1]] * 2
    assert read_counts(COUNTS, SAMPLES, "~ I(patient)").design[:, 1].tolist() == [1, 2, 3] * 2


def test_a_sample_can_be_left_out():
    fewer = read_counts(COUNTS.assign(wt2=[3] + [0] * 29), SAMPLES, "~ condition", ignore="wt2")
    assert fewer == STUDY.select(sample=[name for name in NAMES if name != "wt2"])
    assert fewer.reading.left_out == ["sample wt2"]
    with pytest.raises(DataError, match="no sample 'wt9'"):
        read_counts(COUNTS, SAMPLES, "~ condition", ignore=["wt9"])


@pytest.mark.parametrize(
    ("spelt", "levels"),
    [
        (["WT", "WT", "wt", "KO", "K O", "KO"], ["KO", "WT"]),
        (["trait\u00e9", "traite\u0301", "trait\u00e9", "ctl", "ctl", "ctl"], ["ctl", "trait\u00e9"]),
        (["AA", "Aa", "aa"] * 2, ["AA", "Aa", "aa"]),
    ],
)
def test_spellings_of_one_condition_are_one_level_and_genes_keep_their_case(spelt, levels):
    counts = read_counts(COUNTS.rename({"g1": "G0"}), SAMPLES.assign(condition=spelt), "~ 0 + condition")
    assert counts.coefficients == tuple(f"condition[{level}]" for level in levels)
    assert counts.genes[:2] == ("g0", "G0")


def test_logarithms_are_refused_and_estimated_counts_are_not():
    with pytest.raises(DataError, match="logarithms.*Expression"):
        read_counts(np.log2(COUNTS + 1), SAMPLES, "~ condition")
    assert len(read_counts(COUNTS + 0.37, SAMPLES, "~ condition").genes) == 30


@pytest.mark.parametrize(
    ("counts", "samples"),
    [
        (COUNTS.reset_index().set_axis(range(1, 31)), SAMPLES),
        (COUNTS.add_prefix("/d/star/").add_suffix(".Aligned.sortedByCoord.out.bam"), SAMPLES),
        (COUNTS.add_suffix("_Aligned.out.bam"), SAMPLES),
        (COUNTS, SAMPLES.rename(columns={"sample": "Run"}).assign(**{"Sample Name": list("abcdef")})),
    ],
    ids=["row numbers", "STAR", "STAR unsorted", "run table"],
)
def test_files_that_hold_the_same_study(counts, samples, tmp_path):
    counts.to_csv(tmp_path / "counts.csv")
    assert read_counts(tmp_path / "counts.csv", samples, "~ condition") == STUDY


def test_names_that_r_has_mended_and_an_unused_level():
    names = ["1-wt", "2-wt", "3-wt", "1 ko", "2 ko", "3 ko"]
    mended = COUNTS.set_axis([f"X{name[0]}.{name[2:]}" for name in names], axis=1)
    samples = SAMPLES.assign(
        sample=names, condition=pd.Categorical(SAMPLES["condition"], ["het", "KO", "WT"])
    )
    assert read_counts(mended, samples, "~ condition") == STUDY.replaced(samples=tuple(names))


@pytest.mark.filterwarnings("ignore::UserWarning:anndata")
def test_anndata_files(tmp_path):
    anndata = pytest.importorskip("anndata")
    from scipy import sparse

    reads = COUNTS.T.to_numpy(dtype=float)
    annotated = anndata.AnnData(sparse.csr_matrix(reads), SAMPLES.set_index("sample"), COUNTS[[]])
    annotated.write_h5ad(tmp_path / "counts.h5ad")
    assert read_counts(tmp_path / "counts.h5ad", None, "~ condition") == STUDY
    annotated.layers["counts"], annotated.X = reads, np.log1p(reads)
    annotated.write_h5ad(tmp_path / "logs.h5ad")
    with pytest.raises(DataError, match="logarithms.*layer='counts'"):
        read_counts(tmp_path / "logs.h5ad", None, "~ condition")
    assert read_counts(tmp_path / "logs.h5ad", None, "~ condition", layer="counts") == STUDY
