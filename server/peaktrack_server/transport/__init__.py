"""How the service is reached and observed: gRPC, HTTP, TLS, tokens, metrics and logs."""
