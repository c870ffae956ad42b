// The tree is a treap: ordered by size and then newest first, and balanced by a hash of each free's number.
#include "memory/shelf.h"

static uint64_t priority(const Freed *freed) {
  uint64_t mixed = freed->number * UINT64_C(0x9e3779b97f4a7c15);
  return (mixed ^ mixed >> 32) * UINT64_C(0xd6e8feb86659fd93);
}

static bool precedes(const Freed *a, const Freed *b) {
  return a->block->bytes != b->block->bytes ? a->block->bytes < b->block->bytes : a->number > b->number;
}

static Freed **toward(Freed *node, const Freed *target) { return precedes(target, node) ? &node->left : &node->right; }

static void insert(Freed **link, Freed *freed) {
  while (*link && priority(*link) > priority(freed)) link = toward(*link, freed);
  // The subtree that was here is split between the new node's two sides.
  Freed **left = &freed->left, **right = &freed->right;
  for (Freed *node = *link; node;) {
    if (precedes(node, freed)) {
      *left = node;
      node = *(left = &node->right);
    } else {
      *right = node;
      node = *(right = &node->left);
    }
  }
  *left = *right = NULL;
  *link = freed;
}

static void erase(Freed **link, const Freed *freed) {
  while (*link != freed) link = toward(*link, freed);
  Freed *left = freed->left, *right = freed->right;
  while (left && right) {
    if (priority(left) > priority(right)) {
      *link = left;
      left = *(link = &left->right);
    } else {
      *link = right;
      right = *(link = &right->left);
    }
  }
  *link = left ? left : right;
}

void shelf_add(Shelf *shelf, Freed *freed) {
  freed->older = shelf->newest;
  freed->newer = NULL;
  *(shelf->newest ? &shelf->newest->newer : &shelf->oldest) = freed;
  shelf->newest = freed;
  shelf->bytes += freed->block->bytes;
  insert(&shelf->root, freed);
}

void shelf_remove(Shelf *shelf, Freed *freed) {
  *(freed->older ? &freed->older->newer : &shelf->oldest) = freed->newer;
  *(freed->newer ? &freed->newer->older : &shelf->newest) = freed->older;
  shelf->bytes -= freed->block->bytes;
  erase(&shelf->root, freed);
}

Freed *shelf_newest_fit(const Shelf *shelf, uint64_t least, uint64_t most) {
  Freed *found = NULL;
  for (Freed *node = shelf->root; node;) {
    bool enough = node->block->bytes >= least;
    if (enough) found = node;
    node = enough ? node->left : node->right;
  }
  return found && found->block->bytes <= most ? found : NULL;
}

Freed *shelf_oldest_fit(const Shelf *shelf, uint64_t least, uint64_t most) {
  Freed *found = shelf_newest_fit(shelf, least, most);
  uint64_t bytes = found ? found->block->bytes : 0;
  for (Freed *node = found ? shelf->root : NULL; node;) {
    if (node->block->bytes == bytes) found = node;
    node = node->block->bytes <= bytes ? node->right : node->left;
  }
  return found;
}
