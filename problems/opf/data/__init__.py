"""The bundled IEEE test cases, as MATPOWER files."""
