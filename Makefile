# The same flags everywhere let the product and its tools share Go's build cache.
export CGO_ENABLED ?= 0
GO_FLAGS := -trimpath

.PHONY: help
help: ## List the targets.
	@awk -F':.*## ' '/^[a-z0-9-]+:.*## / {printf "%-12s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

.PHONY: build
build: ## Build the binaries into bin/.
	go build $(GO_FLAGS) -o bin/ ./cmd/...

.PHONY: demo
demo: ## Send a fifty-agent price spike through real sidecars and a real ledger.
	@go run $(GO_FLAGS) ./hack/demo

.PHONY: test
test: ## Run the tests. The first run builds a Kubernetes API server from source.
	assets=$${KUBEBUILDER_ASSETS:-$$(hack/tool kubernetes kube-apiserver kubectl etcd)} && \
	KUBEBUILDER_ASSETS=$$assets go test $(GO_FLAGS) ./...

.PHONY: test-race
test-race: ## Run the concurrent packages under the race detector (needs a C compiler).
	CGO_ENABLED=1 go test $(GO_FLAGS) -race ./ledgerd ./ledgerd/store ./sidecar

.PHONY: bench
bench: ## Run the benchmarks.
	go test $(GO_FLAGS) -p 1 -run '^$$' -bench . -benchmem ./ledgerd/...

.PHONY: lint
lint: ## Type-check and lint everything.
	go build $(GO_FLAGS) ./...
	go vet $(GO_FLAGS) ./...
	tools=$$(hack/tool golangci-lint golangci-lint) && GOFLAGS="$$(go env GOFLAGS) $(GO_FLAGS)" $$tools/golangci-lint run
	tools=$$(hack/tool protobuf buf) && $$tools/buf lint

.PHONY: generate
generate: ## Regenerate protobuf code, deep copies, CRDs, RBAC and webhook manifests.
	tools=$$(hack/tool protobuf buf protoc-gen-go protoc-gen-connect-go) && PATH=$$tools:$$PATH buf generate
	tools=$$(hack/tool controller-gen controller-gen) && GOFLAGS="$$(go env GOFLAGS) $(GO_FLAGS)" $$tools/controller-gen \
		object crd:allowDangerousTypes=true rbac:roleName=irbudget-manager webhook \
		paths=./api/v1alpha1 paths=./controllers paths=./webhook output:crd:artifacts:config=config/crd/bases
	go mod tidy

.PHONY: verify
verify: ## Fail if a generated file is stale.
	hack/verify-generated
