"""Questions beyond "k triplets near a target", each answered through the driver."""
