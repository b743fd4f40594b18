.PHONY: test lint demo install-check

test: ## Lint, then run every test that this machine can run
	@scripts/test

lint: ## rustfmt, clippy, shellcheck, ruff and mypy
	@scripts/lint

demo: ## Serve examples/quickstart on loopback until Ctrl-C
	@scripts/demo

install-check: ## Install the packaged crate and the last commit, and serve with each
	@scripts/check-install
