libraries: [base, ingress, ssl, nginx]
controller:
  leaderElection: {leaseDuration: 4s, renewDeadline: 3s, retryPeriod: 500ms}
dataplane:
  driftPreventionInterval: 2s
  deploymentTimeout: 2s
templatingSettings:
  extraContext:
    publishAddresses: [192.0.2.1]
watchedResources:
  # Optional, like the Gateway API's: an API server that is starting must not be taken to have none.
  doors: {apiVersion: faults.test/v1, resources: doors, optional: true}
templateSnippets:
  sections-door:
    forEach: doors
    template: |
      frontend door-{{ item.metadata.name }} from base
        bind :{{ item.spec.port }}
        http-request return status 200 content-type text/plain string {{ item.spec.number }}
  # Sized for the limit of open files, each check and reload would take a good part of a core.
  global-small:
    template: |2
        maxconn 500
