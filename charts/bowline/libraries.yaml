# What each bundled library needs and watches, for RBAC and the webhook. A test keeps it current.
base:
  libraries: []
  watchedResources:
    services: {apiVersion: v1, resources: services}
    endpoints: {apiVersion: discovery.k8s.io/v1, resources: endpointslices}
ingress:
  libraries: [base]
  watchedResources:
    ingresses: {apiVersion: networking.k8s.io/v1, resources: ingresses, enableValidationWebhook: true}
    ingressclasses: {apiVersion: networking.k8s.io/v1, resources: ingressclasses}
    configmaps: {apiVersion: v1, resources: configmaps}
ssl:
  libraries: [base]
  watchedResources:
    secrets: {apiVersion: v1, resources: secrets}
nginx:
  libraries: [ingress, ssl]
  watchedResources: {}
