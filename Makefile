# Each target makes the environment that it needs, then runs `python -m tools TARGET`.
PYTHON ?= python3

.PHONY: book serve test quick lab refresh pdf bench env lock clean

book serve test quick lab refresh pdf: env
	.venv/bin/python -m tools $@

bench: env
	.venv/bin/python -m tools bench $(SCRIPTS)

env: .venv/installed

.venv/installed: requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: try make PYTHON=python3.12")'
	.venv/bin/python -m pip --version >/dev/null 2>&1 || $(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --no-compile --no-deps --requirement requirements.lock
	.venv/bin/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	@# Faster than pip's own compiling, which uses one core. Some packages ship files that fail.
	@.venv/bin/python -m compileall -qq -j0 -x '/tests/' .venv/lib ekilib tools coursework \
		>/dev/null 2>&1 || true
	@touch $@

# Needs uv. Keeps the locked versions where it can; add LOCK=--upgrade to move them all.
# jsonschema does without rfc3987-syntax, which adds over a second to every import of nbformat.
lock:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --no-config \
		--no-emit-package rfc3987-syntax \
		--no-annotate --custom-compile-command 'make lock' --quiet $(LOCK) -o requirements.lock

clean:
	rm -rf _build
