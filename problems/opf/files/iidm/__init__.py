"""CGMES and XIIDM networks, through pypowsybl."""
