#include "storage/policy/inference.h"

#include <cmath>

namespace weir::policy {

float sum_of_terms(const AdditiveModel& model, const Features& features) {
  float sum = model.bias;
  for (size_t feature = 0; feature < features.size(); ++feature) sum += model.terms[feature][features[feature]];
  return sum;
}

float probability(const AdditiveModel& model, const Features& features) {
  return 1 / (1 + std::exp(-sum_of_terms(model, features)));
}

float probability(const DecisionTree& tree, const Features& features) {
  const DecisionTree::Node* node = tree.nodes.data();
  while (node->children != 0) node = &tree.nodes[node->children + (features[node->feature] > node->level ? 1 : 0)];
  return node->probability;
}

float probability(const Models& models, Classifier classifier, const Features& features) {
  if (classifier == Classifier::c45) return probability(models.c45, features);
  return probability(classifier == Classifier::svm ? models.svm : models.naive_bayes, features);
}

}  // namespace weir::policy
