"""What the black-box tests share: mounts, stores, generated tables and reference answers."""
