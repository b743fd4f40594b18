.PHONY: test lint soak fuzz e2e cluster conformance faults bench bench-micro bench-failover bench-gateway bench-admission bench-validate bench-catalog bench-diff demo install-check

test: ## Lint, then run every test that this machine can run
	@scripts/test

lint: ## rustfmt, clippy, cargo-deny, shellcheck, ruff, mypy, the Lua and Go checks, hadolint and helm lint
	@scripts/lint

soak: ## Hold 10,000 random changes against the model; BOWLINE_SEED and BOWLINE_CHANGES choose others
	@scripts/soak

fuzz: ## Fuzz each parser for a minute; ARGS=haproxy runs one, and FUZZ_SECONDS sets the time
	@scripts/fuzz $(ARGS)

e2e: ## Test the Helm install on a real control plane with a stand-in node
	@scripts/e2e test

cluster: ## Run that cluster, with the chart installed, until Ctrl-C
	@scripts/e2e cluster

conformance: ## Run the Gateway API conformance suite through the Helm install, and write its report
	@scripts/e2e conformance helm

faults: ## Inject each fault 20 times under traffic; ARGS=--help tells how to run a part
	@scripts/e2e faults $(ARGS)

bench: ## Measure changes, churn, idling and throughput; ARGS=--help tells how to run a part
	@scripts/e2e bench $(ARGS)

bench-micro: ## Measure the parser, the renderer and the planner alone; ARGS=plan runs a part
	@cargo bench --locked --features internals --bench micro -- $(ARGS)

bench-gateway: ## Measure only how changes reach HAProxy among HTTPRoutes
	@scripts/e2e bench propagation --kinds httproute $(ARGS)

bench-failover: ## Measure how long changes stall when the leader is stopped
	@scripts/e2e failover

bench-admission: ## Measure the admission of one Ingress among 3,000
	@scripts/e2e admission

bench-catalog: ## Measure `bowline catalog list` among 1,000 versions
	@scripts/bench-catalog

bench-diff: ## Measure the time and memory of `bowline diff` on large files
	@scripts/bench-diff

bench-validate: ## Measure one validation test that needs no HAProxy
	@scripts/bench-validate

demo: ## Serve examples/quickstart on loopback until Ctrl-C
	@scripts/demo

install-check: ## Install the packaged crate and the last commit, and serve with each
	@scripts/check-install
