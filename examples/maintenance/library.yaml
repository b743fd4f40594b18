# A library to share: `bowline catalog build examples/maintenance`.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: maintenance
  version: 1.0.0
  description: Shows a notice in place of the hosts that are under maintenance.
spec:
  libraries: [base]

  settings:
    maintenance.hosts:
      type: list
      default: []
      description: The hosts that get the notice.

  maps:
    maintenance.map:
      template: |
        {% for host in extraContext.maintenance.hosts %}
        {{ host | lower }} closed
        {% endfor %}

  templateSnippets:
    frontend-maintenance:
      template: |2
          {% set page, hosts = pathResolver.GetPath("notice.html", "file"), pathResolver.GetPath("maintenance.map", "map") %}
          http-request return status 503 content-type text/html file {{ page }} if { var(txn.host),map_str({{ hosts }}) -m found }

  validationTests:
    only-a-listed-host-gets-the-notice:
      extraContext:
        maintenance: {hosts: [shop.example.test]}
      assertions:
        - {type: request, request: {host: shop.example.test}, expect: {status: 503}}
        - {type: request, request: {host: blog.example.test}, expect: {status: 404}}
