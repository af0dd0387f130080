"""The load balancers that people run: those of nginx, HAProxy, Envoy, Finagle and Linkerd.

The health checks follow nginx's `ngx_http_upstream_round_robin.c` and `ngx_http_upstream_least_conn_module.c`, and
Envoy's `outlier_detection_impl.cc` and its page on the panic threshold.
"""
