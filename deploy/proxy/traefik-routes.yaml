# One filer for weedsync: gRPC and data on one port, with mutual TLS. This is for the file provider of Traefik 3.
# The address for weedsync is filer.example.com:8443.8443, with --target-proxy or --source-proxy.
#
# Do not name it traefik.yaml, which Traefik would take for its static configuration.
# Traefik ends a request after 60 s by default, which cuts slow uploads. Start it with:
#   --entryPoints.weedsync.address=:8443 --entryPoints.weedsync.transport.respondingTimeouts.readTimeout=0
http:
  routers:
    filer-grpc:
      entryPoints: [weedsync]
      rule: Host(`filer.example.com`) && PathPrefix(`/filer_pb.SeaweedFiler/`)
      service: filer-grpc
      tls: { options: mutual }
    filer-http:
      entryPoints: [weedsync]
      rule: Host(`filer.example.com`)
      service: filer-http
      tls: { options: mutual }
  services:
    filer-grpc:
      loadBalancer:
        servers: [{ url: 'h2c://filer:18888' }]
    filer-http:
      loadBalancer:
        servers: [{ url: 'http://filer:8888' }]
tls:
  certificates:
    - certFile: /etc/weedsync-proxy/server.crt
      keyFile: /etc/weedsync-proxy/server.key
  options:
    # A filer's gRPC port asks for no token, so whoever gets through can read and write everything.
    mutual:
      clientAuth:
        caFiles: [/etc/weedsync-proxy/ca.crt]
        clientAuthType: RequireAndVerifyClientCert
