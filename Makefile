.PHONY: demo gazebo test quick lint pytest pins clean

JOBS ?= 3

demo:
	@scripts/in-env --no-tools nls swarm formation --out out/demo

gazebo:
	@scripts/in-env --no-tools nls swarm formation --gazebo --out out/gazebo

test: lint pytest

quick: SELECT = -m "not slow"
quick: lint pytest

# The kernels come first, so that no two test processes compile them. test/conftest.py has the groups.
pytest:
	scripts/in-env nls compile
	OPENBLAS_NUM_THREADS=1 scripts/in-env pytest --numprocesses $(JOBS) --dist loadgroup \
		--no-loadscope-reorder --durations 20 $(SELECT)

lint:
	scripts/in-env ruff check .
	scripts/in-env ruff format --check .
	scripts/in-env mypy
	scripts/in-env lint-imports

# Needs uv. Pins what scripts/env/*.in name, for every Python that the ROS wheels serve.
pins:
	uv pip compile --universal --python-version 3.10 --no-header --no-annotate \
		scripts/env/*.in -o scripts/env/pins.txt

clean:
	rm -rf .env out
