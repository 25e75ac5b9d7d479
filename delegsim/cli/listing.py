"""`delegsim list`: print the bundled scenarios, agents, instances and environments."""

from delegsim.cli.flags import JsonFlag
from delegsim.cli.output import print_json, print_table, say_wrapped


def listing(as_json: JsonFlag = False) -> None:
    import gymnasium

    from delegsim.agents import AGENTS
    from delegsim.files.documents.reading import read_document
    from delegsim.files.paths import bundled_names, locate

    scenario_titles = {}
    for name in bundled_names(".toml"):
        scenario_titles[name] = read_document(locate(name, ".toml"))["title"]
    agent_summaries = {name: entry[0] for name, entry in AGENTS.items()}
    instances = bundled_names(".json")
    environments = [name for name in gymnasium.registry if name.startswith("delegsim/")]
    if as_json:
        print_json(
            {
                "scenarios": scenario_titles,
                "instances": instances,
                "agents": agent_summaries,
                "environments": environments,
            }
        )
        return
    print_table("Scenarios, for delegsim run", ["Name", "About"], scenario_titles.items())
    print_table("Agents, for a scenario's list", ["Name", "About"], agent_summaries.items())
    say_wrapped(", ".join(instances), label="Instances: ")
    say_wrapped(", ".join(environments), label="Environments: ")
