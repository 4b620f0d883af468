BIN := node_modules/.bin
INSTALLED := node_modules/.package-lock.json
TEST_TOOLS := etcd etcdctl kubectl kubectl-old kube-apiserver kube-controller-manager helm prometheus promtool haproxy nginx chromium node24 vault shellcheck
SOAK_TOOLS := tofu terraform-providers minio

.PHONY: build compile run lint check-format check-code format tools test soak bench generate clean

build: $(INSTALLED)
	npm run --silent build

# Without the type check.
compile: $(INSTALLED)
	npm run --silent prepare

run: compile
	node dist/server/src/main.js --dev $(ARGS)

lint: check-format check-code

check-format: $(INSTALLED)
	$(BIN)/prettier --check --log-level warn .

check-code: $(INSTALLED)
	$(BIN)/eslint .
	$(BIN)/tsc --project tsconfig.json

format: $(INSTALLED)
	$(BIN)/prettier --write --log-level warn .

tools: $(INSTALLED)
	scripts/fetch-tools.sh $(TEST_TOOLS)

test: check-format
	$(MAKE) --no-print-directory --jobs=2 check-code tools compile
	$(BIN)/vitest run $(ARGS)

soak: build tools
	scripts/fetch-tools.sh $(SOAK_TOOLS)
	SOAK_ROUNDS=$(or $(ROUNDS),10) $(BIN)/vitest run --no-file-parallelism $(or $(ARGS),e2e/faults .soak.ts mutations.test.ts small-heap.test.ts)

bench: build
	scripts/fetch-tools.sh etcd etcdctl wrk nginx
	$(BIN)/tsx bench/main.ts $(ARGS)

# Rewrites the files that are derived from others. A test fails when one is out of date.
generate: build tools
	$(BIN)/tsx scripts/generate.ts

clean:
	rm -rf dist .tools

$(INSTALLED): package-lock.json
	npm ci --ignore-scripts
