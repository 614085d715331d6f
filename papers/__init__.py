"""The experiments of five papers, rerun through the public interface, with their claims judged."""
