BIN := node_modules/.bin
INSTALLED := node_modules/.package-lock.json
TEST_TOOLS := etcd etcdctl kubectl kubectl-old kube-apiserver kube-controller-manager helm prometheus promtool haproxy nginx chromium node24 vault shellcheck actionlint
SOAK_TOOLS := tofu terraform-providers minio
NODE_TOOLS := kube-apiserver kube-controller-manager kube-scheduler kube-proxy kubelet containerd runc cni-plugins xtables coredns buildah netavark debian-base debian-etcd conda-node
ON_NODE := e2e/cluster/node/run.sh
SHORT := $(findstring <short>,<$(ARGS)>)

# The suites run on the image's Node. Those that lean on Node's TLS and HTTP run on this machine's too.
NODE := .tools/bin/node24
VITEST := node_modules/vitest/vitest.mjs run
ON_BOTH_NODES := packages/pki e2e/auth/chains e2e/auth/forgeries e2e/transport e2e/limits/malformed
AT_ONCE := $(MAKE) --no-print-directory --jobs=2

.PHONY: build help compile run quick quick-tests test test-cluster soak bench dist lint check-format check-code check-types format tools generate clean

build: $(INSTALLED) ## Install the dependencies, check the types, and build into dist/
	npm run --silent build

help: ## List these targets
	@awk -F ':.* ## ' '/^[a-z-]+:.* ## / { printf "make %-13s %s\n", $$1, $$2 }' Makefile

compile: $(INSTALLED) ## Build without the type check
	npm run --silent prepare

run: compile ## Start a trial server, with the flags in ARGS
	node dist/server/src/main.js --dev $(ARGS)

quick: $(INSTALLED) ## Check the types, and run the packages' tests that need no fetched tool
	$(AT_ONCE) check-types quick-tests

quick-tests: compile
	node $(VITEST) --exclude 'e2e/**' --exclude '**/etcd-*' $(ARGS)

ifdef ARGS
test: compile
	scripts/fetch-tools.sh node24 etcd etcdctl $(TOOLS)
	$(NODE) $(VITEST) $(ARGS)
else
test: check-format ## Lint, fetch the tools, and run every suite. With ARGS=e2e/api, only run that
	$(AT_ONCE) check-code check-types tools compile
	$(NODE) $(VITEST)
	node $(VITEST) $(ON_BOTH_NODES)
endif

# With CLUSTER_KUBECONFIG and CLUSTER_IMAGE, the tests run on that cluster and need no root.
test-cluster: compile ## Run the manual's procedures on a real node, as root. With ARGS=short, only install and publish
	scripts/fetch-tools.sh node24 kubectl helm etcd etcdctl
ifndef CLUSTER_KUBECONFIG
	$(ON_NODE) --check
	scripts/fetch-tools.sh $(NODE_TOOLS) $(if $(SHORT),,vault)
	e2e/cluster/node/images.sh $(if $(SHORT),,--released)
endif
	$(if $(CLUSTER_KUBECONFIG),,$(ON_NODE)) $(NODE) $(VITEST) --config e2e/cluster/vitest.config.js $(ARGS)

soak: build tools ## Run the long tests: ROUNDS of faults, seeded searches, and *.soak.ts
	scripts/fetch-tools.sh $(SOAK_TOOLS)
	SOAK_ROUNDS=$(or $(ROUNDS),10) $(NODE) $(VITEST) --no-file-parallelism $(or $(ARGS),e2e/faults procedures.test.ts .soak.ts mutations.test.ts small-heap.test.ts connection-mixes.test.ts)

bench: build ## Run the benchmark, with the flags in ARGS
	scripts/fetch-tools.sh node24 etcd etcdctl wrk nginx
	$(NODE) --import tsx bench/main.ts $(ARGS)

dist: $(INSTALLED) ## Make the npm tarball, the charts, a standalone discoveryctl and checksums, in release/
	scripts/fetch-tools.sh helm
	$(BIN)/tsx scripts/dist.ts

lint: check-format check-code check-types ## Run Prettier, ESLint and the type check

check-format: $(INSTALLED)
	$(BIN)/prettier --check --log-level warn .

check-code: $(INSTALLED)
	$(BIN)/eslint .

check-types: $(INSTALLED)
	$(BIN)/tsc --project tsconfig.json

format: $(INSTALLED) ## Format the code and the manual
	$(BIN)/prettier --write --log-level warn .

tools: $(INSTALLED) ## Fetch every tool that make test needs into .tools/
	scripts/fetch-tools.sh $(TEST_TOOLS)

generate: build ## Rewrite the files that are derived from others
	scripts/fetch-tools.sh helm
	$(BIN)/tsx scripts/generate.ts

clean: ## Remove dist/, release/ and .tools/
	rm -rf dist release .tools

$(INSTALLED): package-lock.json
	npm ci --ignore-scripts
