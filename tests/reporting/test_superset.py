"""That the bundle fits the views. tests/check_superset.py tries it in Superset itself."""

import zipfile

import sqlalchemy as sa
import yaml

from bope_batch.reporting.superset import write_bundle
from tests.reporting.nights import parts, publish, result, select, winner


def test_each_view_is_a_dataset_whose_columns_and_metrics_run(any_engine):
    withheld = result("withheld", verdict_lower_bound=2.0)
    publish(any_engine, 0, [winner(), withheld])
    inspector, figures = sa.inspect(any_engine), {}
    datasets = {dataset["table_name"]: dataset for dataset in parts("datasets")}
    assert sorted(datasets) == sorted(inspector.get_view_names())
    for view, dataset in datasets.items():
        plain = [c["column_name"] for c in dataset["columns"] if "expression" not in c]
        assert plain == [column["name"] for column in inspector.get_columns(view)]
        for part in dataset["columns"] + dataset["metrics"]:
            if "expression" in part:
                name = part.get("column_name") or part["metric_name"]
                figures[name] = select(any_engine, f"SELECT {part['expression']} AS x FROM {view}")
    assert sorted(row["x"] for row in figures["relative_lift"]) == [0.02, 0.03]
    assert figures["best_least_lift"] == [{"x": 0.01}]
    assert figures["n_better"] == [{"x": 1}]


def test_every_chart_is_on_the_dashboard_and_names_only_what_its_dataset_has():
    datasets = {dataset["uuid"]: dataset for dataset in parts("datasets")}
    (dashboard,) = parts("dashboards")
    placed = [v["meta"]["uuid"] for k, v in dashboard["position"].items() if k.startswith("CHART")]
    assert sorted(placed) == sorted(chart["uuid"] for chart in parts("charts"))
    for chart in parts("charts"):
        dataset, params = datasets[chart["dataset_uuid"]], chart["params"]
        known = {c["column_name"] for c in dataset["columns"]}
        known |= {metric["metric_name"] for metric in dataset["metrics"]}
        used = {
            name for key in ("all_columns", "groupby", "metrics") for name in params.get(key, ())
        }
        used |= {params[key] for key in ("metric", "x_axis") if key in params}
        assert used and used <= known
        assert chart["viz_type"] != "table" or params["allow_render_html"] is False


def test_the_zip_points_at_the_warehouse_and_holds_no_password(tmp_path):
    url = "postgresql+psycopg://bi:hunter2@db:5433/sales?sslmode=require&sslpassword=hunter3"
    write_bundle(sa.make_url(url), tmp_path / "bundle.zip")
    with zipfile.ZipFile(tmp_path / "bundle.zip") as bundle:
        files = {name: bundle.read(name).decode() for name in bundle.namelist()}
    address = yaml.safe_load(files["bope/databases/bope.yaml"])["sqlalchemy_uri"]
    assert address == "postgresql+psycopg2://bi@db:5433/sales?sslmode=require"
    assert "bope/metadata.yaml" in files and "hunter" not in str(files)
