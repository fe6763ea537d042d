#!/usr/bin/env python
"""Compile contracts/*.vy into ledger/format2/artifacts/, which is committed and ships in the wheel.

Name some contracts to compile only those.
"""

import json
import sys
from pathlib import Path

from vyper.compiler import compile_from_file_input
from vyper.compiler.input_bundle import FilesystemInputBundle

ROOT = Path(__file__).resolve().parents[1]


def compile_contract(path: Path) -> str:
    """Return the artifact of one contract, as the text of its file."""
    bundle = FilesystemInputBundle([path.parent])
    output = compile_from_file_input(
        bundle.load_file(path.name),
        input_bundle=bundle,
        output_formats=["abi", "bytecode", "bytecode_runtime"],
        # The metadata hashes the sources, so a changed comment would change the code that the audit expects.
        no_bytecode_metadata=True,
    )
    abi = ",\n".join(json.dumps(entry) for entry in output["abi"])
    init, runtime = output["bytecode"], output["bytecode_runtime"]
    return f'{{"init": "{init}",\n"runtime": "{runtime}",\n"abi": [\n{abi}\n]}}\n'


if __name__ == "__main__":
    for source in sorted((ROOT / "contracts").glob("*.vy")):
        if sys.argv[1:] and source.stem not in sys.argv[1:]:
            continue
        artifact = compile_contract(source)
        (ROOT / "ledger/format2/artifacts" / f"{source.stem}.json").write_text(artifact)
        print(f"{source.stem}: {len(json.loads(artifact)['runtime']) // 2 - 1:,} bytes")
