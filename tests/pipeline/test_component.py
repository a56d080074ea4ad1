"""The Component, loaded and scaffolded in this process."""

from datetime import timedelta

import dagster as dg
import jsonschema
import pytest
import yaml
from dagster.components.testing import create_defs_folder_sandbox

from ssd_dagster import SsdComponent
from tests.pipeline.project import Project
from tests.test_docs import ROOT, blocks


@pytest.fixture
def sandbox():
    with create_defs_folder_sandbox() as sandbox:
        yield sandbox


def load(sandbox, attributes):
    """As `dg check yaml` and then the code location would."""
    jsonschema.validate(attributes, SsdComponent.get_model_cls().model_json_schema())
    folder = sandbox.defs_folder_path / "plant"
    folder.mkdir(exist_ok=True)
    document = {"type": "ssd_dagster.SsdComponent", "attributes": attributes}
    (folder / "defs.yaml").write_text(yaml.safe_dump(document))
    with sandbox.load_component_and_build_defs(defs_path=folder) as (component, definitions):
        return component.config, definitions


def scaffolded(sandbox, name="plant"):
    folder = sandbox.scaffold_component(SsdComponent, defs_path=name)
    attributes = yaml.safe_load((folder / "defs.yaml").read_text())["attributes"]
    jsonschema.validate(attributes, SsdComponent.get_model_cls().model_json_schema())
    with sandbox.load_component_and_build_defs(defs_path=folder) as (component, definitions):
        return component.config, definitions


def test_the_scaffolded_example_runs(sandbox):
    config, definitions = scaffolded(sandbox)
    job = definitions.resolve_job_def("plant_job")
    result = job.execute_in_process(partition_key=str(config.partitions.start))
    made = {
        each.asset_key.to_user_string(): each.metadata["dagster/row_count"].value
        for each in result.asset_materializations_for_node("plant_detect")
    }
    assert made["plant/steady_segments"] > 0
    assert scaffolded(sandbox, "main")[0].name == "ssd_main_results"


def test_the_scaffolder_names_the_projects_own_settings(sandbox):
    project = Project(sandbox.project_root)
    assert scaffolded(sandbox)[0] == project.config
    config, _ = load(sandbox, {"config": "{{ project_root }}/ssd.yaml", "events": {}})
    assert config == project.config.model_copy(update={"events": {}})


def test_templates_give_numbers_and_paths_and_plain_text_stays(sandbox, tmp_path, monkeypatch):
    monkeypatch.setenv("BAND", "0.25")
    rule = {"max_range": "{{ env.BAND }}", "min_length": "{{ 2 * 15 }}m", "series": ["1.10"]}
    settings = Project(tmp_path).settings | {
        "database": "{{ project_root }}/plant.duckdb",
        "publish": "{{ env.SSD_NOT_SET }}",
        "steady": {"flat": rule},
        "compute": {"threads": "{{ env('SSD_NOT_SET', 3) }}"},
    }
    config, _ = load(sandbox, settings)
    assert config.database == sandbox.project_root.resolve() / "plant.duckdb"
    flat = config.steady["flat"]
    assert (flat.max_range, flat.min_length, flat.series) == (0.25, timedelta(0, 1800), ("1.10",))
    assert (config.publish, config.compute.threads) == (None, 3)


@pytest.mark.parametrize(
    ("database", "words"),
    [
        ("{{ projekt_root }}/a.duckdb", "database: 'projekt_root' is undefined"),
        ("{{ env.SSD_NOT_SET }}/a.duckdb", "database: a part of it has no value"),
    ],
)
def test_a_template_is_never_blanked(sandbox, tmp_path, database, words):
    with pytest.raises(Exception, match="Error while loading") as caught:
        load(sandbox, Project(tmp_path).settings | {"database": database})
    assert words in str(caught.value.__cause__)


@pytest.mark.parametrize("change", [{"compute": {"threads": "many"}}, {"databse": "a"}])
def test_the_schema_still_finds_mistakes(sandbox, tmp_path, change):
    with pytest.raises(jsonschema.ValidationError):
        load(sandbox, Project(tmp_path).settings | change)


def test_a_translation_moves_keys_with_their_dependencies_and_checks(sandbox, tmp_path):
    translation = {
        "key": "found_{{ table }}",
        "key_prefix": "site",
        "group_name": "{{ spec.group_name }}_plant",
        "automation_condition": "{{ dg.AutomationCondition.eager() }}",
    }
    _, definitions = load(sandbox, Project(tmp_path).settings | {"translation": translation})
    dg.Definitions.validate_loadable(definitions)
    node = definitions.resolve_asset_graph().get(dg.AssetKey(["site", "found_events"]))
    assert node.parent_keys == {dg.AssetKey(["site", "found_special_pairs"])}
    assert (node.group_name, node.automation_condition.get_label()) == ("ssd_plant", "eager")
    assert [key.name for key in node.check_keys] == ["invariants"]


def test_the_documented_components_load(sandbox):
    Project(sandbox.project_root)
    examples = map(yaml.safe_load, blocks(ROOT / "docs/dagster.md", "yaml"))
    for example in (each for each in examples if "type" in each):
        dg.Definitions.validate_loadable(load(sandbox, example["attributes"])[1])
