"""Rating scales, migration matrices, generators and chains."""
