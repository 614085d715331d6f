"""What is simulated: model files, expressions, rules, habitats and presets."""
