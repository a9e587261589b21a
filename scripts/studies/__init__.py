"""The experiments of Lakin and Abdo (2020) that the scripts beside this folder run."""
