"""Records in a Schema Registry's formats, turned into JSON with every digit intact."""
