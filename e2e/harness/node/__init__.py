"""A stand-in for the kubelet and the container runtime, which runs Pods as processes."""
