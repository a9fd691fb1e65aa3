"""The shipped parts, one in each file. `model.assembly` says which of them a solve takes."""
