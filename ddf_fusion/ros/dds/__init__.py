"""The middleware under the nodes: discovery, network addresses and the executor."""
