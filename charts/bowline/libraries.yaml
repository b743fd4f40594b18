# What each bundled library needs and watches, for RBAC and the webhook. A test keeps it current.
# `statuses` names the watches whose objects get a status.
base:
  libraries: []
  watchedResources:
    services: {apiVersion: v1, resources: services}
    endpoints: {apiVersion: discovery.k8s.io/v1, resources: endpointslices}
gateway:
  libraries: [base]
  statuses: [gatewayclasses, gateways, listenersets, httproutes, grpcroutes, tlsroutes, tcproutes, backendtlspolicies]
  watchedResources:
    gatewayclasses: {apiVersion: gateway.networking.k8s.io/v1, resources: gatewayclasses}
    gateways: {apiVersion: gateway.networking.k8s.io/v1, resources: gateways}
    listenersets: {apiVersion: gateway.networking.k8s.io/v1, resources: listenersets}
    httproutes: {apiVersion: gateway.networking.k8s.io/v1, resources: httproutes}
    grpcroutes: {apiVersion: gateway.networking.k8s.io/v1, resources: grpcroutes}
    tlsroutes: {apiVersion: gateway.networking.k8s.io/v1, resources: tlsroutes}
    tcproutes: {apiVersion: gateway.networking.k8s.io/v1, resources: tcproutes}
    referencegrants: {apiVersion: gateway.networking.k8s.io/v1, resources: referencegrants}
    backendtlspolicies: {apiVersion: gateway.networking.k8s.io/v1, resources: backendtlspolicies}
    namespaces: {apiVersion: v1, resources: namespaces}
    configmaps: {apiVersion: v1, resources: configmaps}
    secrets: {apiVersion: v1, resources: secrets}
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
haproxytech:
  libraries: [ingress, ssl]
  watchedResources: {}
haproxy-ingress:
  libraries: [ingress, ssl]
  watchedResources: {}
