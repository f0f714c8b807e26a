# The same flags everywhere let the product and its tools share Go's build cache.
export CGO_ENABLED ?= 0
GO_FLAGS := -trimpath
# A compiler that collects less garbage is faster. Tests must not inherit this.
ROOMY := GOGC=400 GOMEMLIMIT=4GiB

VERSION := $(shell sed -n 's/^appVersion: //p' charts/irbudget/Chart.yaml)
IMAGE ?= irbudget:$(VERSION)
ARCH ?= amd64,arm64
RELEASE_FLAGS ?= --skip=publish
EACH ?= 34
SEED ?= 1
FAULTS ?= 10000
KIND_CLUSTER ?= irbudget
BUILD_IMAGE = go run $(GO_FLAGS) ./hack/image -tag $(IMAGE) -arch $(ARCH)
IMAGE_COMMANDS := ./cmd/manager ./cmd/ledgerd ./cmd/sidecar
E2E = go test $(GO_FLAGS) -count=1 -timeout 30m -v ./test/e2e $(E2E_FLAGS)
TEST_PACKAGES = $$(go list ./... | grep -v -e /test/e2e -e /test/faults)
COVERED_PACKAGES = $$(go list ./... | grep -v -e /test/ -e /hack/ -e /internal/testenv | paste -s -d , -)
TEST_REPORT = go run $(GO_FLAGS) ./hack/testreport
WITH_TEST_TOOLS = assets=$${KUBEBUILDER_ASSETS:-$$(hack/tool kubernetes kube-apiserver kubectl etcd)} && \
	helm=$$(hack/tool helm helm) && PATH=$$helm:$$PATH KUBEBUILDER_ASSETS=$$assets

.PHONY: help
help: ## List the targets.
	@awk -F':.*## ' '/^[a-z0-9-]+:.*## / {printf "%-12s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

.PHONY: build
build: ## Build the binaries into bin/.
	go build $(GO_FLAGS) -o bin/ ./cmd/...
	ln -sf irbudget bin/kubectl-irbudget
	ln -sf irbudget bin/kubectl_complete-irbudget

.PHONY: image
image: ## Write the image to dist/, one archive for each of ARCH.
	$(BUILD_IMAGE) -output dist $(IMAGE_COMMANDS)

.PHONY: push
push: ## Push the image for all of ARCH as IMAGE.
	$(BUILD_IMAGE) -push $(IMAGE_COMMANDS)

.PHONY: chart
chart: ## Package the chart into bin/.
	rm -f bin/irbudget-*.tgz
	tools=$$(hack/tool helm helm) && $$tools/helm lint --strict --kube-version 1.30.0 charts/irbudget && $$tools/helm package charts/irbudget --destination bin

.PHONY: release
release: chart ## Write the archives, checksums and krew manifest to dist/, from the tag vVERSION (needs goreleaser).
	@test "$$(git describe --tags --exact-match)" = v$(VERSION) -a -n "$$RELEASE_URL" || \
		{ echo 'Tag this commit v$(VERSION), and set RELEASE_URL to where the archives will be.' >&2; exit 1; }
	goreleaser release --clean $(RELEASE_FLAGS)

.PHONY: kind-up
kind-up: ARCH = $(shell go env GOARCH)
kind-up: image ## Build, load and install into a kind cluster, creating it if need be.
	kind get clusters | grep -qx $(KIND_CLUSTER) || kind create cluster --name $(KIND_CLUSTER)
	kind load image-archive --name $(KIND_CLUSTER) dist/irbudget-$(ARCH).tar
	tools=$$(hack/tool helm helm) && $$tools/helm upgrade --install irbudget charts/irbudget \
		--kube-context kind-$(KIND_CLUSTER) --namespace irbudget-system --create-namespace --wait

.PHONY: demo
demo: ## Send a fifty-agent price spike through real sidecars and a real ledger.
	@go run $(GO_FLAGS) ./hack/demo

.PHONY: dashboard
dashboard: ## Play the demo slowly, and serve its dashboard.
	@go run $(GO_FLAGS) ./hack/demo -dashboard

.PHONY: test
test: ## Run the tests, and list those that skipped. The first run builds a Kubernetes API server from source.
	$(WITH_TEST_TOOLS) $(TEST_REPORT) run $(GO_FLAGS) $(TEST_PACKAGES)

.PHONY: test-short
test-short: ## Run the fast tests, which need only Go.
	KUBEBUILDER_ASSETS= go test $(GO_FLAGS) -short $(TEST_PACKAGES)

.PHONY: cover
cover: ## Run the tests, write bin/cover.out, and print the coverage of each package. COVER_FLAGS=-short needs only Go.
	mkdir -p bin
	$(if $(filter -short,$(COVER_FLAGS)),KUBEBUILDER_ASSETS=,$(WITH_TEST_TOOLS)) $(TEST_REPORT) run $(GO_FLAGS) $(COVER_FLAGS) \
		-coverpkg $(COVERED_PACKAGES) -coverprofile bin/cover.out $(TEST_PACKAGES)
	$(TEST_REPORT) coverage bin/cover.out

.PHONY: test-faults
test-faults: ## Break the ledger under load, EACH times in each of nine ways (needs postgresql).
	go test $(GO_FLAGS) -count=1 -timeout 1h -v ./test/faults -each $(EACH) -seed $(SEED)

.PHONY: simulate-ledger
simulate-ledger: ## Simulate the whole ledger, seed after seed from SEED, until FAULTS faults have been injected.
	go test $(GO_FLAGS) -count=1 -timeout 2h -v ./ledgerd -run 'TestSimulation$$' -seed $(SEED) -faults $(FAULTS)

.PHONY: e2e
e2e: ## Install the chart on a real node and test real pods (needs root; see hack/node).
	hack/node $(E2E)

.PHONY: e2e-cluster
e2e-cluster: ## Run the same suite on KUBECONFIG's cluster. E2E_LOAD is the command that loads an image archive.
	@test -n "$$E2E_LOAD" || { echo 'Set E2E_LOAD, as in "kind load image-archive --name irbudget".' >&2; exit 1; }
	tools=$$(hack/tool helm helm):$$(hack/tool kubernetes kubectl) && PATH=$$tools:$$PATH $(E2E)

.PHONY: test-race
test-race: ## Run the concurrent packages under the race detector (needs a C compiler).
	CGO_ENABLED=1 go test $(GO_FLAGS) -race ./ledgerd/... ./sidecar/... ./test/faults

.PHONY: bench
bench: ## Run the benchmarks, and list their ratios (needs postgresql, redis-server and nginx-light).
	@go test $(GO_FLAGS) -p 1 -timeout 1h -run '^$$' -bench . ./ledgerd/ledger ./test/bench | awk '{print} /FAIL/ {failed = 1} \
		/^Benchmark/ {for (i = 2; i <= NF; i++) if ($$i ~ /-vs-/) ratios = ratios $$i " " $$(i-1) "\n"} END {printf "%s", ratios; exit failed}'

.PHONY: lint
lint: ## Type-check and lint everything.
	$(ROOMY) go build $(GO_FLAGS) ./...
	$(ROOMY) go vet $(GO_FLAGS) ./...
	tools=$$(hack/tool golangci-lint golangci-lint) && GOFLAGS="$$(go env GOFLAGS) $(GO_FLAGS)" $$tools/golangci-lint run
	git ls-files '*.go' | go run $(GO_FLAGS) ./hack/ifcheck
	tools=$$(hack/tool protobuf buf) && $$tools/buf lint

.PHONY: generate
generate: ## Regenerate protobuf code, deep copies, CRDs, RBAC, config/ and the docs' tables of fields.
	tools=$$(hack/tool protobuf buf protoc-gen-go protoc-gen-connect-go) && PATH=$$tools:$$PATH buf generate
	GOFLAGS="$$(go env GOFLAGS) $(GO_FLAGS)" hack/generate-manifests
	go mod tidy

.PHONY: verify
verify: ## Fail if a generated file is stale, or if compat fails.
	$(ROOMY) hack/verify-generated
	$(MAKE) compat

.PHONY: compat
compat: ## Fail if the Go API, protobuf, CRDs, chart values or flags break the last release.
	apidiff=$$(hack/tool apidiff apidiff) && buf=$$(hack/tool protobuf buf) && \
	PATH=$$apidiff:$$buf:$$PATH GOFLAGS="$$(go env GOFLAGS) $(GO_FLAGS)" $(ROOMY) go run ./hack/compat
