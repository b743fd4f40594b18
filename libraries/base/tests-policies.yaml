# What each setting of a policy does. The routes are written directly, with the macro `route`.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: policy-tests
spec:
  libraries: [base]

  templateSnippets:
    sections-routes:
      template: |
        {% from "route" import route %}
        {% set blue, green = routes.backend("default", "blue", 80), routes.backend("default", "green", 80) %}
        {% set to_blue, to_green = [{"backend": blue, "weight": 1}], [{"backend": green, "weight": 1}] %}
        {% set sticky = routes.backend("default", "blue", 80, {"profile": {"sticky": true}}) %}
        {% set secure = routes.backend("default", "blue", 80, {"h2": true, "tls": {"sni": "pod.test"}}) %}
        {{ route("a.test|/", [{"targets": to_blue}]) }}
        {{ route("a.test|/match/", [
          {"when": {"method": "POST", "query": [{"name": "q", "value": "a b"}]}, "targets": to_green},
          {"when": {"headers": [{"name": "x-v", "value": "^[0-9]+$", "regex": true}]}, "targets": to_green},
        ]) }}
        {{ route("b.test|/", [{"when": {"path": "^/café$"}, "targets": to_green}]) }}
        {{ route("a.test|/split/", [{"targets": [
          {"backend": blue, "when": {"cookies": [{"name": "trial", "value": "never"}]}},
          {"backend": blue, "weight": 0},
          {"backend": green, "weight": 5, "settings": {"request_headers": {"set": [["x-side", "green"]]}}},
        ]}]) }}
        {% for path, settings in {
          "edit": {
            "request_headers": {"set": [["x-a", "%[src] \"1\""]], "add": [["x-b", "2"]], "remove": ["x-c"]},
            "response_headers": {"set": [["x-d", "4"]], "remove": ["x-e"]},
          },
          "strip": {"rewrite": {"host": "inner.test", "path": {"prefix": {"segments": 1, "with": "/"}}}},
          "moved": {
            "redirect": {"status": 301, "scheme": "https", "port": 8443, "path": {"prefix": {"segments": 1, "with": "/new"}}},
            "response_headers": {"set": [["x-d", "4"]]},
          },
          "closed": {"respond": 500},
          "cors": {"cors": {"origins": ["https://*.a.test"], "methods": ["*"], "credentials": true, "max_age": 5}},
          "slow": {"timeouts": {"server": 50}},
          "mirror": {"mirrors": [{"backend": green, "share": 1}]},
          "long": {"request_headers": {"set": [["x-long", "x" * 6500]]}},
        } | items %}
          {{ route("a.test|/" ~ path ~ "/", [{"targets": to_blue, "settings": settings}]) }}
        {% endfor %}
        {{ route("a.test|/sticky/", [{
          "targets": [{"backend": sticky, "weight": 1}],
          "settings": {"affinity": {"name": "session", "attributes": "; Path=/"}},
        }]) }}
        {{ route("a.test|/secure/", [{"targets": [{"backend": secure, "weight": 1}]}]) }}
        {{ emit("routes", "a.test|/lost/", "a.test|/lost/ policy||abc|1|13") }}
        {{ route("a.test|/broken/", [{"when": {"path": "("}, "targets": to_green}]) }}

  validationTests:
    _global:
      fixtures:
        services:
          - {metadata: {name: blue}, spec: {ports: [{port: 80}]}}
          - {metadata: {name: green}, spec: {ports: [{port: 80}]}}
        endpoints:
          - metadata: {name: blue, labels: {kubernetes.io/service-name: blue}}
            ports: [{port: 8000}]
            endpoints: [{addresses: [10.0.0.1]}]
          - metadata: {name: green, labels: {kubernetes.io/service-name: green}}
            ports: [{port: 8000}]
            endpoints: [{addresses: [10.0.0.2]}]

    choosing:
      description: A rule that does not hold leaves the request to a shorter key.
      assertions:
        - type: request
          request: {host: a.test, path: "/match?q=a+b", method: POST}
          expect: {backend: default_green_80}
        - type: request
          request: {host: a.test, path: "/match?q=a+b"}
          expect: {backend: default_blue_80}
        - type: request
          request: {host: a.test, path: /match/x, headers: {X-V: "12"}}
          expect: {backend: default_green_80}
        - type: request
          request: {host: b.test, path: /caf%c3%a9}
          expect: {backend: default_green_80}
        - type: request
          request: {host: b.test, path: /other}
          expect: {status: 404}
        - type: request
          request: {host: a.test, path: /split}
          expect: {backend: default_green_80, requestHeaders: {x-side: green}}
        - type: request
          request: {host: a.test, path: /split, headers: {Cookie: "a=b; trial=never"}}
          expect: {backend: default_blue_80, requestHeaders: {x-side: null}}

    failing:
      description: A policy that is missing or breaks closes its route.
      assertions:
        - type: request
          request: {host: a.test, path: /lost}
          expect: {status: 503, backend: null}
        - type: request
          request: {host: a.test, path: /broken}
          expect: {status: 503, backend: null}

    editing:
      assertions:
        - type: request
          request: {host: a.test, path: /edit, headers: {X-A: old, X-B: "1", X-C: "3"}}
          upstream: {headers: {x-e: "5"}}
          expect:
            requestHeaders: {x-a: '%[src] "1"', x-b: "1, 2", x-c: null}
            responseHeaders: {x-d: "4", x-e: null}
        - type: request
          request: {host: a.test, path: "//%73trip/a%2Fb:c?q"}
          expect: {path: "/a%2Fb:c?q", requestHeaders: {host: inner.test}}
        - type: request
          request: {host: a.test, path: /strip}
          expect: {path: /}
        - type: request
          request: {host: a.test, path: /long}
          expect: {requestHeaders: {x-long: {matches: "^x{6500}$"}}}

    answering:
      assertions:
        - type: request
          request: {host: "a.test:8080", path: "/moved/x?q"}
          expect: {status: 301, responseHeaders: {location: "https://a.test:8443/new/x?q", x-d: "4"}}
        - type: request
          request: {host: a.test, path: /closed}
          expect: {status: 500, backend: null}
        - type: request
          request:
            host: a.test
            path: /cors
            method: OPTIONS
            headers: {Origin: "https://x.y.a.test", Access-Control-Request-Method: PUT}
          expect:
            status: 204
            responseHeaders:
              access-control-allow-origin: https://x.y.a.test
              access-control-allow-methods: PUT
              access-control-allow-credentials: "true"
              access-control-max-age: "5"
        - type: request
          request: {host: a.test, path: /cors, headers: {Origin: "https://b.test/.a.test"}}
          upstream: {headers: {access-control-allow-origin: "*"}}
          expect: {backend: default_blue_80, responseHeaders: {access-control-allow-origin: null}}

    forwarding:
      assertions:
        - type: request
          request: {host: a.test, path: /slow}
          upstream: {delay: 2s}
          expect: {status: 504}
        - type: request
          request: {host: a.test, path: /mirror, method: POST, body: hello}
          expect: {backend: default_blue_80, also: [default_green_80]}
        - type: request
          request: {host: a.test, path: /sticky}
          expect: {responseHeaders: {set-cookie: {matches: '^session=[0-9a-f]+\.[0-9a-f]{16}; Path=/$'}}}
        - type: request
          request: {host: a.test, path: /secure}
          expect: {serverTls: true}
