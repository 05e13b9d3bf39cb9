# The same Services behind a Gateway. Try: curl -H 'X-Version: 2' http://127.0.0.1:18080/
apiVersion: gateway.networking.k8s.io/v1
kind: GatewayClass
metadata:
  name: fairlead
spec:
  controllerName: fairlead.dev/gateway-controller
---
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata:
  name: edge
spec:
  gatewayClassName: fairlead
  listeners:
    - { name: http, protocol: HTTP, port: 18080 }
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: shop
spec:
  parentRefs:
    - name: edge
  rules:
    - backendRefs:
        - { name: web, port: 80 }
    - matches:
        - headers: [{ name: X-Version, value: "2" }]
      backendRefs:
        - { name: api, port: 80 }
