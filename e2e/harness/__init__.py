"""A real Kubernetes control plane with a stand-in node. `scripts/e2e` runs it in namespaces of its own."""
