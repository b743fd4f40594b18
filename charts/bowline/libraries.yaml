# What each bundled library needs and watches, for RBAC. A test compares it with the libraries.
base:
  libraries: []
  watchedResources:
    services: {apiVersion: v1, resources: services}
    endpoints: {apiVersion: discovery.k8s.io/v1, resources: endpointslices}
ingress:
  libraries: [base]
  watchedResources:
    ingresses: {apiVersion: networking.k8s.io/v1, resources: ingresses}
    ingressclasses: {apiVersion: networking.k8s.io/v1, resources: ingressclasses}
ssl:
  libraries: [base]
  watchedResources:
    secrets: {apiVersion: v1, resources: secrets}
