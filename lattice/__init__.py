"""The models. They know no contract, file or terminal."""
