"""The use cases over studies and a store, and the gRPC server that offers them."""
