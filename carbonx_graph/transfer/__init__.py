"""Transfer learning: profiles, clustering, All-but-One and Cluster-but-One."""
