"""What a matrix of distances is taken to mean, in each form in which people hold one."""

import warnings
from collections import Counter
from functools import reduce
from operator import add

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

import spark_fair
from spark_fair import InputError
from spark_fair.errors import DoubtError
from spark_fair.inputs.matrix import survey
from spark_fair.inputs.matrix.lengths import as_shown

NAMES = list("abcdef")
ROAD = np.array([0.0, 10, 20, 100, 110, 120])
MATRIX = np.abs(ROAD[:, None] - ROAD)  # The centers b and e cost 10.
PEOPLE = pd.DataFrame({"id": NAMES})
IS_BELOW = np.tri(6, k=-1, dtype=bool)
SPARK = pytest.mark.spark


def wide(matrix, rows=NAMES, sites=NAMES):
    return pd.DataFrame(matrix, index=pd.Index(rows, name="id"), columns=sites).reset_index()


def long(matrix, rows=NAMES, sites=NAMES):
    return wide(matrix, rows, sites).melt("id").set_axis(["from_id", "to_id", "travel_time"], axis=1)


def fitted(data, **settings):
    """Return the result, and all its warnings as one text."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", spark_fair.SparkFairWarning)
        result = spark_fair.fit(data, **{"k": 2, "alpha": np.inf, **settings})
    return result, " ".join(result.warnings)


FORMS = {
    "array": lambda matrix: {"data": matrix, "metric": "precomputed"},
    "wide": lambda matrix: {"data": wide(matrix)[::-1], "metric": "precomputed", "id": "id"},
    "wide beside": lambda matrix: {"data": PEOPLE, "id": "id", "distances": wide(matrix)},
    "long": lambda matrix: {"data": PEOPLE, "id": "id", "distances": long(matrix)},
    "long without blanks": lambda matrix: {"data": PEOPLE, "id": "id", "distances": long(matrix).dropna()},
}


@pytest.fixture(params=FORMS)
def fit_matrix(request):
    return lambda matrix, **settings: fitted(**FORMS[request.param](matrix), **settings)


def test_a_sound_matrix_gets_no_warning(fit_matrix):
    result, said = fit_matrix(MATRIX - 1e-15 * np.eye(6))
    assert (result.cost, said) == (10, "")


def test_a_missing_diagonal_is_zero(fit_matrix):
    result, said = fit_matrix(np.where((MATRIX == 0) | (MATRIX > 95), np.nan, MATRIX))
    assert result.cost == 10 and "at 0 from itself" in said


def test_a_missing_diagonal_in_shuffled_rows_without_ids_is_a_doubt():
    with pytest.raises(DoubtError, match="diagonal"):
        fitted(np.where(MATRIX == 0, np.nan, MATRIX)[::-1], metric="precomputed")


@pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
def test_sites_that_are_some_of_the_rows_get_their_diagonal():
    trips = long(np.where(MATRIX == 0, np.nan, MATRIX)[:, [0, 2, 4]], sites=list("ace")).dropna()
    result, _ = fitted(PEOPLE, id="id", distances=trips, k=3)
    assert spark_fair.audit(PEOPLE, result, id="id", distances=trips).mean_distance == 5


@pytest.mark.parametrize(
    "matrix",
    [np.tril(MATRIX), np.where(IS_BELOW.T, np.nan, MATRIX), np.where(IS_BELOW.T, MATRIX, np.nan)],
    ids=["zeros", "blanks", "no diagonal"],
)
def test_a_triangle_holds_in_both_directions(fit_matrix, matrix):
    result, said = fit_matrix(matrix)
    assert result.cost == 10 and "triangle" in said


@pytest.mark.parametrize("form", FORMS)
def test_assign_reads_a_triangle_as_the_fit_does(form):
    given = FORMS[form](np.triu(MATRIX))
    result, _ = fitted(**given)
    with pytest.warns(spark_fair.SparkFairWarning, match="triangle"):
        labels = spark_fair.assign(given["data"], result, distances=given.get("distances"))
    assert labels["distance"].tolist() == [10, 0, 10, 10, 0, 10]


def test_a_triangle_can_be_declared_one_way(fit_matrix):
    result, said = fit_matrix(np.where(IS_BELOW, np.nan, MATRIX), unreachable=np.inf)
    assert (result.cost, said) == (20, "")


def test_half_of_the_pairs_with_a_cut_off_is_a_doubt(fit_matrix):
    half = np.where(IS_BELOW | (MATRIX > 25), np.nan, MATRIX)
    with pytest.raises(DoubtError, match="one direction only"):
        fit_matrix(half)
    assert fit_matrix(half, unreachable=np.inf)[0].cost == fit_matrix(half, accept="half-of-the-pairs")[0].cost == 20


@pytest.mark.parametrize("code", [2147483647, 4294967.295, np.float32(4294967.295)])
def test_a_routers_code_is_no_trip(fit_matrix, code):
    coded = np.where(MATRIX > 25, code, MATRIX)
    assert "router's code" in fit_matrix(coded)[1]
    with pytest.raises(spark_fair.InfeasibleError):
        fit_matrix(coded, k=1)


@pytest.mark.parametrize("code", [-1, 0, 99, 999, 9999, 65535, 1_000_000, 123456])
def test_another_code_stops_the_run_until_it_is_named(fit_matrix, code):
    coded = np.where(MATRIX > 25, code, MATRIX)
    with pytest.raises(InputError, match=f"unreachable={code}"):
        fit_matrix(coded, on_invalid="drop")
    result, said = fit_matrix(coded, unreachable=code)
    assert (result.cost, said) == (10, "")


def test_one_zero_between_far_places_is_a_doubt(fit_matrix):
    coded = MATRIX.copy()
    coded[0, 5] = 0
    with pytest.raises(DoubtError, match="unreachable=0"):
        fit_matrix(coded)


def test_a_place_keeps_its_zero_where_zero_is_no_route(fit_matrix):
    one_way = np.where(IS_BELOW | (MATRIX > 25), 0, MATRIX)
    one_way[1, 0] = 70
    assert fit_matrix(one_way, unreachable=0, k=6)[0].cost == 0


@pytest.mark.parametrize("seed", range(20))
def test_whole_minutes_between_places_that_coincide_raise_no_doubt(seed):
    random = np.random.default_rng(seed)
    places = random.uniform(0, 30, (3, 2))[random.permutation(9) % 3] + random.uniform(0, 0.8, (9, 2))
    minutes = np.floor(squareform(pdist(places)))
    assert fitted(minutes, metric="precomputed", k=3, effort=0)[1] == ""


def test_similarities_are_a_doubt(fit_matrix):
    for matrix in (np.exp(-MATRIX / 50), np.cos(MATRIX / 50)):
        with pytest.raises(DoubtError, match="similarities"):
            fit_matrix(matrix)


def test_single_precision_means_the_decimal_that_it_shows(fit_matrix):
    assert fit_matrix((MATRIX * 1.01).astype(np.float32))[0].cost == 10.1


@pytest.mark.parametrize(
    "form",
    [sparse.csr_matrix, squareform, np.ma.array, lambda matrix: pd.DataFrame(matrix).assign(far=500.0)],
    ids=["sparse", "condensed", "masked", "mixed"],
)
def test_single_precision_in_other_forms(form):
    assert fitted(form((MATRIX * 1.01).astype(np.float32)), metric="precomputed")[0].cost == 10.1


def test_single_precision_is_widened_as_it_prints():
    values = (10 ** np.random.default_rng(0).uniform(-9, 12, 20_000)).astype(np.float32)
    assert (as_shown(values.astype(np.float64)) == values.astype(str).astype(np.float64)).all()


def test_durations_are_minutes(fit_matrix):
    assert fit_matrix((MATRIX * 60).astype("timedelta64[s]"))[0].cost == 10


def test_durations_as_text_are_minutes_unless_they_mix_with_numbers():
    trips = long((MATRIX * 30).astype("timedelta64[s]")).astype(str)
    assert fitted(PEOPLE, id="id", distances=trips)[0].cost == 5
    trips.loc[1, "travel_time"] = "300"
    with pytest.raises(InputError, match="some are plain numbers"):
        fitted(PEOPLE, id="id", distances=trips)


@pytest.mark.parametrize(
    "matrix",
    [
        [[np.nan, 9], [2, np.nan], [3, 30]],
        [[np.nan, 9, np.nan], [np.nan, np.nan, 7], [3, 30, np.nan]],
    ],
    ids=["more rows than sites", "as many"],
)
def test_ids_that_only_coincide_get_no_diagonal(matrix):
    numbers = list(range(1, 4))
    trips = long(matrix, numbers, numbers[: len(matrix[0])]).dropna()
    result, said = fitted(pd.DataFrame({"id": numbers}), id="id", distances=trips, k=3, accept="missing-diagonal")
    assert result.cost == 9 and "at 0 from itself" not in said


def test_a_sparse_matrix_has_no_free_trips_and_keeps_its_stored_zeros():
    assert fitted(sparse.csr_matrix(np.where(MATRIX <= 25, MATRIX, 0)), metric="precomputed")[0].cost == 10
    stored = sparse.coo_array(([0.0, 7, 3], ([0, 1, 2], [0, 0, 1])), shape=(3, 2))
    result, _ = fitted(stored, metric="precomputed")
    assert spark_fair.assign(stored, result)["distance"].tolist() == [0, 7, 3]


def test_a_condensed_matrix_is_unfolded():
    result, said = fitted(pdist(ROAD[:, None]), metric="precomputed", weight=np.ones(6))
    assert (result.rows, result.cost) == (6, 10) and "condensed" in said


class TestColumnsOfAWideTable:
    towns = ("İzmir", "Iğdır", "Muş", "Çorum", "Van", "Ağrı")
    headings = ("IZMIR", "IĞDIR", "MUS", "ÇORUM", "VAN", "AĞRI")
    provinces = wide(np.where(MATRIX == 0, np.nan, MATRIX), towns, headings)
    provinces.insert(0, "plate", range(1, 7))
    depots = wide(np.abs(ROAD[:, None] - [10, 50, 70, 110]), sites=list("wxyz"))

    @pytest.fixture(params=["input", "beside"])
    def fit_wide(self, request):
        def fit(table, id="id", **settings):
            if request.param == "input":
                return fitted(table, id=id, metric="precomputed", **settings)
            return fitted(table[[id]], id=id, distances=table, **settings)

        return fit

    @pytest.mark.parametrize("id", ["id", "plate"])
    def test_codes_and_names_are_no_sites(self, fit_wide, id):
        result, said = fit_wide(self.provinces, id)
        assert (result.cost, result.mean_distance) == (10, pytest.approx(40 / 6)) and "is left out" in said

    def test_the_rows_choose_between_code_and_name(self):
        assert fitted(pd.DataFrame({"town": self.towns}), id="town", distances=self.provinces)[0].cost == 10

    def test_a_center_may_be_spelt_as_its_row_or_its_heading(self, fit_wide):
        assert fit_wide(self.provinces, fixed_centers=["İzmir", "VAN"])[0].cost == 20

    def test_assign_finds_the_same_places(self):
        result, _ = fitted(self.provinces, id="id", metric="precomputed")
        with pytest.warns(spark_fair.SparkFairWarning, match="diagonal"):
            assert spark_fair.assign(self.provinces, result)["distance"].tolist() == [10, 0, 10, 10, 0, 10]
            assert spark_fair.assign(self.provinces[:2], result)["distance"].tolist() == [10, 0]

    def test_a_place_without_a_row_is_a_doubt(self, fit_wide):
        table = wide(MATRIX).drop(index=1)
        with pytest.raises(DoubtError, match=r"'b'.*id of no row"):
            fit_wide(table)
        assert fit_wide(table, accept="column-is-no-site")[0].cost == 10
        assert fit_wide(table, sites=["b", "e"])[0].cost == fit_wide(table, fixed_centers=["b"])[0].cost == 10

    def test_a_list_of_sites_decides_too(self, fit_wide):
        result, said = fit_wide(self.depots.assign(west=-ROAD - 0.5), sites=list("wxz"), fixed_centers=[])
        assert result.cost == 10 and "'west'" in said

    @pytest.mark.parametrize(
        "column", [{"households": [30, 31, 35, 40, 41, 44]}, {"Einwohner": [9000, 150, 4200, 70, 1800, 3]}, {"k": 1}]
    )
    def test_where_ids_cannot_decide_an_odd_column_is_a_doubt(self, fit_wide, column):
        with pytest.raises(DoubtError, match=f"'{next(iter(column))}'.*sites"):
            fit_wide(self.depots.assign(**column))
        assert fit_wide(self.depots.assign(far=ROAD + 900))[0].cost == 10

    @pytest.mark.parametrize("label", ["Total", "Gesamt"])
    def test_a_row_of_totals_is_a_doubt(self, label):
        with pytest.raises(DoubtError, match="sum of the others"):
            fitted(wide(np.vstack([MATRIX, MATRIX.sum(axis=0)]), [*NAMES, label]), id="id", metric="precomputed")

    @pytest.mark.parametrize("matrix", [MATRIX, MATRIX[:, 1:4] + 0.5])
    def test_a_first_row_as_the_header_is_a_doubt(self, matrix):
        with pytest.raises(DoubtError, match="no header"):
            fitted(pd.DataFrame(matrix[1:], columns=[f"{each:g}" for each in matrix[0]]), metric="precomputed")

    @pytest.mark.parametrize("sites", [range(6), [3, 17, 42, 50, 51, 99], [10115, 80331, 20095, 50667, 60311, 70173]])
    def test_numbers_may_name_the_sites(self, sites):
        assert fitted(pd.DataFrame(MATRIX, columns=sites), metric="precomputed")[0].cost == 10


def test_a_pivot_has_its_ids_in_the_index():
    pivot = long(MATRIX).pivot(index="from_id", columns="to_id", values="travel_time")
    assert fitted(PEOPLE, id="id", distances=pivot)[0].center_ids == ("b", "e")


@pytest.mark.parametrize("headings", [["From Id", "To Id", "Travel Time"], ["InputID", "TargetID", "Distance"]])
def test_headings_in_other_spellings(headings):
    assert fitted(PEOPLE, id="id", distances=long(MATRIX).set_axis(headings, axis=1))[0].cost == 10


@pytest.mark.parametrize("headings", [["a", "b", "c"], ["tract", "site_id", "minutes"]])
def test_a_long_table_with_unknown_headings_is_not_taken_for_a_wide_one(headings):
    trips = long(MATRIX, sites=range(6)).set_axis(headings, axis=1).astype({headings[1]: int})
    with pytest.raises(InputError, match="pair_columns"):
        fitted(PEOPLE, id="id", distances=trips)


def test_ids_match_however_their_accents_are_stored():
    composed = ["Évry", "Münster"]
    apart = ["E\u0301vry", "Mu\u0308nster"]
    people = pd.DataFrame({"id": composed})
    result, _ = fitted(people, id="id", distances=long([[0, 4], [5, 0]], apart, apart), sites=composed[:1], k=1)
    assert (result.cost, result.center_ids) == (5, ("Évry",))


@pytest.mark.parametrize(("saved", "new", "is_same"), [("007", "7", False), ("7", "007", False), (7, "007", True)])
def test_a_saved_site_matches_as_a_number_only_if_it_was_one(tmp_path, saved, new, is_same):
    result, _ = fitted(PEOPLE[:1], id="id", distances=long([[1]], ["a"], [saved]).infer_objects(), k=1)
    spark_fair.save_model(result.model, tmp_path)
    trips = long([[3]], ["a"], [new])
    if is_same:
        assert spark_fair.assign(PEOPLE[:1], tmp_path, distances=trips)["distance"].tolist() == [3]
    else:
        with pytest.raises(InputError, match="match no destination"):
            spark_fair.assign(PEOPLE[:1], tmp_path, distances=trips)


class TestRowsThatReachNoSite:
    people = pd.DataFrame({"id": list("abcde"), "w": [40, 30, 20, 6, 4], "zone": list("nnsss")})
    trips = long([[5], [6], [9], [np.nan]], list("abcd"), ["s"])  # d has a blank trip, and e has none

    def fit(self, people=people, **settings):
        return fitted(people, id="id", weight="w", distances=self.trips, k=1, within=6, group="zone", **settings)

    @pytest.mark.parametrize(("outliers", "cost", "spared"), [(0.1, 9, 10), (0.29, 9, 10), (0.3, 6, 30)])
    def test_use_up_their_part_of_the_outliers(self, outliers, cost, spared):
        result, _ = self.fit(outliers=outliers)
        assert (result.cost, result.cost_lower_bound, result.outliers.weight) == (cost, cost, spared)
        assert (result.within_distance, result.dropped, result.unreachable_weight) == ({6: 0.7}, {}, 10)
        labels = spark_fair.assign(self.people, result, distances=self.trips)
        assert labels["outlier"].tolist() == [False, False, cost == 6, True, True]
        assert labels["cluster"].isna().tolist() == [False, False, False, True, True]

    def test_are_refused_if_they_weigh_more(self):
        with pytest.raises(InputError, match=r"10\.0% of the weight.*'e'.*outliers=0\.1 or more"):
            self.fit(outliers=0.05)
        with pytest.raises(InputError, match="weight of 10, and may also be outliers"):
            self.fit()

    def test_stop_nothing_without_weight(self):
        result, said = self.fit(self.people.assign(w=[1, 1, 1, 0, 0]))
        assert (result.cost, result.dropped, said) == (9, {}, "")

    def test_count_in_the_shares_and_not_in_the_mean_when_dropped(self):
        result, said = self.fit(on_invalid="drop", objective="within")
        assert "weight of 10" in said and result.mean_distance == pytest.approx(560 / 90)
        assert [result.within_distance[6], result.objective_value, result.objective_bound] == pytest.approx([0.7] * 3)
        south = result.groups.set_index("group").loc["s"]
        assert (south["weight"], south["mean_distance"]) == (30, 9)

    def test_in_an_audit(self):
        with pytest.warns(spark_fair.SparkFairWarning, match="weight of 10"):
            found = spark_fair.audit(
                self.people, ["s"], id="id", weight="w", distances=self.trips, outliers=0.1, within=9
            )
        assert (found.cost, found.within_distance, found.mean_distance) == (9, {9: 0.9}, pytest.approx(560 / 90))


@pytest.mark.parametrize("effort", [0, 1])
def test_rows_without_ids_give_the_same_centers_and_outliers_in_any_order(effort):
    random = np.random.default_rng(0)
    matrix = random.integers(1, 10, (30, 6)).astype(float)
    order = random.permutation(30)
    settings = {"metric": "precomputed", "alpha": 1.2, "outliers": 0.2, "effort": effort}
    first, _ = fitted(matrix, **settings)
    second, _ = fitted(matrix[order], **settings)
    assert first.centers.tolist() == second.centers.tolist()
    marks = spark_fair.assign(matrix, first)["outlier"].to_numpy()
    assert spark_fair.assign(matrix[order], first)["outlier"].tolist() == marks[order].tolist()


def test_a_survey_of_more_than_its_sample_does_not_depend_on_the_batches(monkeypatch):
    monkeypatch.setattr(survey, "SAMPLE", 16)
    monkeypatch.setattr(survey, "BLOCK", 8)
    random = np.random.default_rng(0)
    hashes = random.integers(0, 2**64, 30, np.uint64)
    trips = survey.HashedPairs(np.repeat(hashes, 30), np.tile(hashes, 30), random.random(900))

    def sampled(batches):
        parts = [trips.where(rows) for rows in batches]
        total = reduce(
            add,
            (
                survey.Survey.of(t.lengths, Counter(), t.origins, np.ones(len(t.origins)), t, t.cornered())
                for t in parts
            ),
        )
        return (
            total.origins.tolist(),
            total.mentions.tolist(),
            sorted(total.trips.lengths),
            total.longest,
            total.block.as_matrix().tolist(),
        )

    assert sampled([np.arange(900)]) == sampled(np.array_split(random.permutation(900), 7))


def test_a_matrix_larger_than_the_sample_is_judged_alike():
    places = np.random.default_rng(0).random(200)
    matrix = np.abs(places[:, None] - places)
    whole, _ = fitted(matrix, metric="precomputed", effort=0)
    lower, _ = fitted(np.where(np.tri(200, k=-1), matrix, np.nan), metric="precomputed", effort=0)
    assert lower.cost == whole.cost


@SPARK
@pytest.mark.parametrize("form", ["array", "wide beside"])
def test_spark_repairs_a_triangle_of_durations_alike(spark, form):
    matrix = np.where(IS_BELOW, (MATRIX * 60).astype("timedelta64[s]"), np.timedelta64("NaT", "s"))
    assert fitted(**FORMS[form](matrix), engine="spark")[0].cost == 10


@SPARK
@pytest.mark.parametrize("is_input", [True, False])
def test_spark_picks_the_same_columns_and_reads_single_precision_alike(spark, is_input):
    table = TestColumnsOfAWideTable.provinces.copy()
    table[table.columns[2:]] = (table[table.columns[2:]] * 1.01).astype(np.float32)
    given = {"data": table, "metric": "precomputed"}
    if not is_input:
        given = {"data": table[["plate"]], "distances": spark.createDataFrame(table)}
        given["distances"] = given["distances"].withColumns(
            {name: given["distances"][name].cast("float") for name in table.columns[2:]}
        )
    assert fitted(**given, id="plate", engine="spark")[0].cost == 10.1


@SPARK
def test_spark_reads_its_own_intervals_and_a_shuffled_frame_without_ids(spark):
    trips = spark.createDataFrame(long(MATRIX)).selectExpr(
        "from_id", "to_id", "make_dt_interval(0, 0, int(travel_time)) time"
    )
    assert fitted(PEOPLE, id="id", distances=trips)[0].cost == 10
    sites = [f"min(abs(hash(id, {site})) / 7.0d) s{site}" for site in range(12)]
    spark.range(30_000).selectExpr("id % 1000000 id").createOrReplaceTempView("numbers")
    shuffled = spark.sql(f"select {', '.join(sites)} from numbers group by id")
    there, _ = fitted(shuffled, metric="precomputed", effort=0)
    here, _ = fitted(shuffled.toPandas(), metric="precomputed", effort=0)
    assert (there.rows, there.centers.tolist()) == (30_000, here.centers.tolist())
