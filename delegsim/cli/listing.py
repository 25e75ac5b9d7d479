"""`delegsim list`."""

from delegsim.cli.output import JsonFlag, print_json, print_table, say


def listing(as_json: JsonFlag = False) -> None:
    """List the bundled scenarios, instances and agents."""
    import gymnasium

    from delegsim.agents import AGENTS
    from delegsim.files.documents import bundled, locate, read_document

    titles = {name: read_document(locate(name, ".toml"))["title"] for name in bundled(".toml")}
    agents = {name: entry[0] for name, entry in AGENTS.items()}
    instances = bundled(".json")
    environments = [name for name in gymnasium.registry if name.startswith("delegsim/")]
    if as_json:
        print_json(
            {
                "scenarios": titles,
                "instances": instances,
                "agents": agents,
                "environments": environments,
            }
        )
        return
    print_table("Scenarios, for delegsim run", ["Name", "About"], titles.items())
    print_table("Agents, for a scenario's list", ["Name", "What it posts"], agents.items())
    say(f"Instances: {', '.join(instances)}\nEnvironments: {', '.join(environments)}")
