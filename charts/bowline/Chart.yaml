apiVersion: v2
name: bowline
description: A Kubernetes controller that runs HAProxy from templates
type: application
version: 0.1.0
appVersion: 0.1.0
# For the preStop sleep action.
kubeVersion: ">=1.30.0-0"
keywords: [haproxy, ingress]
